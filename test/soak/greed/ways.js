// The ways in which one token can make a server hold memory, and the device that they use.
import { times } from './wire.js';

const KiB = 1024;
const MiB = 1024 * KiB;
/** As text, each zero is escaped to six characters, and the last byte makes them all wide. */
const ZEROS = Buffer.alloc(30 * MiB).fill(0xff, 30 * MiB - 1);
/** About 60 bytes of heap for every 3 of text. */
const swarm = (count) => Array(count).fill({});
const SWARM = swarm(300_000);

export const COMMANDS = {
  ...Object.fromEntries(times(100, (i) => [`c${i}`, { description: 'd'.repeat(1000), run() {} }])),
  echo: (input) => input,
  small: () => ZEROS.subarray(0, 200 * KiB),
  medium: () => ZEROS.subarray(0, 900 * KiB),
  huge: () => ZEROS,
  swarm: () => SWARM,
  hang: (_input, { signal }) => new Promise((end) => signal.addEventListener('abort', () => end())),
  *items() {
    for (;;) yield ZEROS.subarray(0, 900 * KiB);
  },
};

/** The device's HTTP service. It sends without end, in pieces of one byte if asked, and never reads. */
export function serve(request, response) {
  if (request.method === 'POST') return;
  const piece =
    request.url === '/crumbs' ? '1\r\nx\r\n'.repeat(10_000) : `10000\r\n${'x'.repeat(0x10000)}\r\n`;
  response.flushHeaders();
  const pour = () => {
    while (request.socket.write(piece));
  };
  request.socket.on('drain', pour);
  pour();
}

/** As many as a device may have, and as long. */
export const TAGS = times(64, (i) => String(i).padEnd(128, 't'));

const PROTOCOLS = ['graphql-transport-ws', 'graphql-ws'];
const SSE = { accept: 'text/event-stream' };
const aliases = (count, field) => times(count, (i) => `a${i}:${field}`).join(' ');
/** A query that any token may send. It waits for the device, and then has an answer of 4 MB. */
const DESCRIBE = `{agent(id:"device"){commands{${aliases(40, 'description')}}}}`;
const call = (command, fields, more = '') =>
  `call(agent:"device" command:"${command}" ${more}){${fields}}`;
const body = (query, variables) => Buffer.from(JSON.stringify({ query, variables }));
const many = (count, start) => Promise.all(times(count, start));
const RUN = '/v1/agents/device/commands';
const WAIT = '/v1/agents/away/commands/echo?wait=600000';
const GATEWAY = '/v1/agents/device/http/web';

/** Each takes a Wire and a source of choices, and resolves once its work is on its way. */
export const WAYS = {
  'unfinished bodies': (wire, random) => {
    const sent = ZEROS.subarray(0, random.pick([100, 900]) * KiB);
    return many(300, () => wire.send(wire.head('POST', `${RUN}/echo`, { length: MiB }), sent));
  },
  'parsed JSON in calls that wait': (wire, random) => {
    const json = Buffer.from(JSON.stringify(swarm(random.pick([150_000, 300_000]))));
    return many(60, () => wire.post(WAIT, json));
  },
  'unread results': (wire, random) =>
    many(20, () => wire.post(`${RUN}/${random.pick(['huge', 'items', 'swarm'])}`)),
  'unread fan-outs': (wire) => many(15, () => wire.post('/v1/commands/medium')),
  'pipelined requests': (wire) => {
    const headers = Object.fromEntries(times(900, (i) => [`x-${i}`, 'abcd']));
    const lists = Buffer.from(wire.head('GET', '/v1/agents', { headers }).repeat(200));
    return many(20, () => wire.send(wire.head('GET', '/v1/events'), lists));
  },
  'idle connections and event streams': (wire, random) =>
    many(800, () =>
      wire.send(random.pick(['', wire.head('GET', '/v1/me'), wire.head('GET', '/v1/events')])),
    ),
  'unread downloads through the gateway': (wire) =>
    many(10, (i) => wire.send(wire.head('GET', `${GATEWAY}/${i < 2 ? 'crumbs' : ''}`))),
  'uploads through the gateway, a byte at a time': (wire) => {
    const crumbs = Buffer.from('1\r\nx\r\n'.repeat(20_000));
    const path = '/v1/agents/away/http/web/';
    const head = wire.head('POST', path, { length: null, headers: { 'backdial-wait': 600_000 } });
    return many(50, () => wire.send(head, crumbs));
  },
  'unread answers on GraphQL sockets': (wire) =>
    many(2, async (i) => {
      const start = await wire.graphql(PROTOCOLS[i]);
      times(250, () => start(DESCRIBE));
      // The device is in this process, and is made slow, so that the queries all begin unanswered.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    }),
  'answers that aliases multiply': (wire, random) => {
    const query = body(`{agents(first:9){nodes{${aliases(3000, 'tags')}}}}`);
    return many(2, () => wire.post('/graphql', query, random.pick([{}, SSE])));
  },
  'bytes as GraphQL text': (wire, random) =>
    wire.post('/graphql', body(`mutation{${call('huge', 'text')}}`), random.pick([{}, SSE])),
  'parsed results in one mutation': (wire) =>
    wire.post('/graphql', body(`mutation{${aliases(16, call('swarm', 'json'))}}`)),
  'documents and variables in operations that wait': (wire) =>
    many(2, async (i) => {
      const start = await wire.graphql(PROTOCOLS[i]);
      const comments = '#\n'.repeat(30_000);
      const query = `${comments}mutation($v:JSON){call(agent:"away" command:"echo" input:$v wait:600000){text}}`;
      times(40, () => start(query, { v: swarm(30_000) }));
    }),
  'payloads of connection_init': (wire, random) =>
    many(14, () => wire.graphql(random.pick(PROTOCOLS), { SWARM })),
  'unfinished GraphQL messages': (wire) =>
    many(100, async () =>
      (await wire.socket('/graphql', PROTOCOLS[0]))(ZEROS.subarray(0, 3 * MiB), { fin: false }),
    ),
  'unread GraphQL subscriptions': (wire) => {
    const query = body('subscription{stream(agent:"device" command:"items"){base64}}');
    return many(20, () => wire.post('/graphql', query, SSE));
  },
  'unread results on operator links': (wire, random) =>
    many(2, () =>
      wire.link(200, { type: 'command', agent: 'device', name: random.pick(['small', 'medium']) }),
    ),
  'calls that wait on operator links': (wire) =>
    many(3, () => wire.link(4000, { type: 'command', agent: 'away', name: 'echo', wait: 600_000 })),
  'lists and silent streams on operator links': (wire) =>
    many(4, (i) =>
      wire.link(2000, i % 2 ? undefined : { type: 'command', name: 'agents', stream: true }),
    ),
  'calls that fill a device': (wire) =>
    wire.link(4096, { type: 'command', agent: 'device', name: 'hang' }),
};
