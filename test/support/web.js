// A device's web service at its own host name, and a client that signs in as a browser does.
import { once } from 'node:events';
import * as http from 'node:http';
import { startFleet } from './control.js';
import { answerTo, mirror } from './gateway.js';

/** Asks the server at `base` for `url`, as a browser would if the URL's name led there. */
export function begin(base, url, { cookie, headers, ...options } = {}) {
  const { host, pathname, search } = new URL(url);
  const all = { host, ...(cookie && { cookie }), ...headers };
  const request = http.request(base, {
    path: pathname + search,
    headers: all,
    agent: false,
    ...options,
  });
  return request.on('error', () => {});
}

export function visit(base, url, { body, ...options } = {}) {
  return answerTo(begin(base, url, options).end(body));
}

/** Follows a link from `open` or `share`, and resolves with a client that has its cookie. */
export async function follow(base, link) {
  const { statusCode, headers } = await visit(base, link);
  if (statusCode !== 303) throw new Error(`the link gave ${statusCode}`);
  const [cookie] = headers['set-cookie'][0].split(';');
  const { origin } = new URL(link);
  return {
    cookie,
    origin,
    get: (path, options) => visit(base, origin + path, { cookie, ...options }),
    /** Begins an endless response and an upgrade. `ended` resolves once both are cut. */
    async hold() {
      const upgrade = { connection: 'Upgrade', upgrade: 'echo' };
      const [[response], [, socket]] = await Promise.all([
        once(begin(base, `${origin}/endless`, { cookie }).end(), 'response'),
        once(begin(base, origin, { cookie, headers: upgrade }).end(), 'upgrade'),
      ]);
      const closed = (each) =>
        new Promise((resolve) =>
          each
            .on('error', () => {})
            .resume()
            .on('close', resolve),
        );
      return { ended: Promise.all([response, socket].map(closed)) };
    },
  };
}

/** An app that mirrors requests, never ends `/endless`, and accepts any upgrade. */
export function mirrorApp() {
  const app = http.createServer((request, response) =>
    request.url === '/endless' ? response.write('begun') : mirror(request, response),
  );
  return app.on('upgrade', (_request, socket) => {
    socket.on('error', () => {});
    socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n');
  });
}

/** Adds the ways to get links to a server from `startFleet` or `startFullNode`. */
export function withLinks(fleet) {
  const ask = (kind, { id = 'kiosk', service = 'web', ...options } = {}) =>
    fleet.api('POST', `/v1/agents/${encodeURIComponent(id)}/services/${service}/${kind}`, options);
  const open = async (options) => (await ask('open', options)).body.url;
  return {
    ...fleet,
    ask,
    open,
    share: async (options) => (await ask('shares', options)).body,
    signIn: async (options) => follow(fleet.http, await open(options)),
  };
}

/** A server whose device `kiosk` has the services `web` and `admin`. */
export async function startWeb(web = mirrorApp(), options) {
  const fleet = await startFleet(options);
  const services = { web, admin: mirrorApp() };
  return {
    ...withLinks(fleet),
    agent: await fleet.addAgent('kiosk', { tags: ['lobby'], services }),
  };
}
