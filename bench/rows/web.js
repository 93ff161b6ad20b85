// HTTP requests to a device's web service, through the server's own proxy.
import { once } from 'node:events';
import { get } from 'node:http';
import { ADMIN_TOKEN, seedDevices, startAgent, startServer } from '../harness/command.js';
import { startNginx } from '../harness/system.js';
import { portOf } from './publish.js';

const BY_HOST = 'by host name, signed in';
const BY_PATH = 'the path gateway';
const NGINX = 'nginx, with no tunnel';
const authorization = `Bearer ${ADMIN_TOKEN}`;

/** Does what `backdial open` and a browser do, and resolves with the browser's headers. */
async function signIn(base) {
  const init = { method: 'POST', headers: { authorization } };
  const answer = await fetch(`${base}/v1/agents/device-0/services/web/open`, init);
  const { host, pathname, search } = new URL((await answer.json()).url);
  const [response] = await once(get(base + pathname + search, { headers: { host } }), 'response');
  return [`Host: ${host}`, `Cookie: ${response.resume().headers['set-cookie'][0].split(';')[0]}`];
}

async function startProxy(scope, way, origin) {
  if (way === NGINX) return { port: await startNginx(scope, origin) };
  const { data, tokens } = await seedDevices(scope, 1);
  const url = await startServer(scope, data).url();
  await startAgent(scope, url, tokens[0], ['--expose', `web=${origin}`]);
  const port = Number(new URL(url).port);
  if (way === BY_HOST) return { port, headers: await signIn(url.replace('ws', 'http')) };
  const headers = ['Host: hub', `Authorization: ${authorization}`];
  return { port, headers, path: '/v1/agents/device-0/http/web/status' };
}

export const web = {
  name: 'web',
  title: 'HTTP to a web service',
  rounds: 3,
  contenders: [BY_HOST, BY_PATH, NGINX],
  once: [NGINX],
  figures: { requests: 'Keep-alive requests a second' },
  async measure(scope, way, scale) {
    const proxy = await startProxy(scope, way, await portOf(scope.peer('origin', {})));
    const job = { ...proxy, work: 'requests', parallel: 64, seconds: 2 * scale, warmup: 1 };
    return { requests: (await scope.peer('visitor', job).figures()).perSecond };
  },
  targets: [
    {
      work: 'HTTP requests by host name',
      of: (medians) => medians[BY_HOST].requests / medians[BY_PATH].requests,
      atLeast: 0.9,
      unit: 'x the path gateway',
    },
  ],
};
