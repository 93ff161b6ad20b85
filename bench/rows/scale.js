// Many links on one server.
import { setTimeout as sleep } from 'node:timers/promises';
import { ADMIN_TOKEN, seedDevices, startServer } from '../harness/command.js';
import { GO, OURS, holdLinks } from '../harness/stacks.js';
import { INPUT } from '../peers/backdial.js';

export const FLEET = 10_000;
/** Growth counts as linear while ten times the load costs at most this much more for each item. */
export const LINEAR = 1.25;

export const idleLinks = {
  name: 'idle-links',
  title: 'A server with 10,000 idle links',
  rounds: 1,
  contenders: [OURS, GO],
  figures: { each: 'Resident kB for each link', total: 'Resident MB in all' },
  async measure(scope, stack, scale) {
    const count = FLEET * scale;
    const { server, url } = await holdLinks(scope, stack);
    const before = server.memory;
    await scope.peer('crowd', { url, count, atOnce: 50 }).figures();
    await sleep(2000 * scale);
    return { each: (server.memory - before) / count / 1e3, total: server.memory / 1e6 };
  },
  targets: [
    {
      work: 'Server memory for each idle link',
      of: (medians) => medians[OURS].each / medians[GO].each,
      atMost: 0.5,
      unit: 'x default Go',
    },
  ],
};

export const CROWDS = { '1,000 agents': FLEET / 10, '10,000 agents': FLEET };

export const storm = {
  name: 'storm',
  title: 'Agents that all connect at once',
  rounds: 3,
  contenders: Object.keys(CROWDS),
  figures: { ms: 'Until all are admitted, ms', retries: 'Attempts that failed' },
  async measure(scope, crowd, scale) {
    const { url } = await holdLinks(scope, OURS);
    return scope.peer('crowd', { url, count: CROWDS[crowd] * scale }).figures();
  },
  targets: [
    {
      work: 'Admitting 10,000 agents at once, time for each',
      of: (medians) => medians['10,000 agents'].ms / medians['1,000 agents'].ms / 10,
      atMost: LINEAR,
      unit: 'x that at 1,000',
    },
  ],
};

const LIBRARY = '`server.broadcast()`';
const HTTP_API = 'the HTTP API, with tokens and audit';

async function fanOutInLibrary(scope, count) {
  const server = scope.peer('fleet', { count });
  await scope.peer('crowd', { url: await server.url(), count, atOnce: 50 }).figures();
  server.tell('begin');
  return server.figures();
}

export async function timeFanOut(url, count) {
  const start = performance.now();
  const response = await fetch(`${url.replace('ws', 'http')}/v1/commands/setPage?tag=lobby`, {
    method: 'POST',
    headers: { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': 'application/json' },
    body: JSON.stringify(INPUT),
  });
  const answered = (await response.text()).split('"ok":true').length - 1;
  if (answered !== count) throw new Error(`${answered} of ${count} agents answered`);
  return performance.now() - start;
}

async function fanOutOverHttp(scope, count) {
  const { data, tokenFile } = await seedDevices(scope, count);
  const url = await startServer(scope, data).url();
  await scope.peer('crowd', { url, count, atOnce: 50, tokenFile }).figures();
  return { first: await timeFanOut(url, count), second: await timeFanOut(url, count) };
}

export const fanOut = {
  name: 'fan-out',
  title: 'One command on 10,000 connected agents',
  rounds: 1,
  contenders: [LIBRARY, HTTP_API],
  figures: { first: 'The first fan-out, ms', second: 'The second, ms' },
  measure: (scope, way, scale) =>
    (way === LIBRARY ? fanOutInLibrary : fanOutOverHttp)(scope, FLEET * scale),
  targets: Object.entries({ library: LIBRARY, 'HTTP API': HTTP_API }).map(([name, way]) => ({
    work: `A fan-out to 10,000 agents, ${name}`,
    of: (medians) => medians[way].first,
    atMost: 2000,
    unit: ' ms',
  })),
};
