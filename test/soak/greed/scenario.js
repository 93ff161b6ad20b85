// One token takes all that it can from a server with little memory, while another token works.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { connect, createAgent } from 'backdial';
import { seededRandom } from '../random.js';
import { HUNG } from '../terms.js';
import { COMMANDS, TAGS, serve } from './ways.js';
import { Wire, times } from './wire.js';

const MiB = 1024 * 1024;
const BUDGET = 64 * MiB;
/** What the server may keep alive beyond its start: the budget, its reserve, and errors of estimate. */
const MOST_LIVE = 2 * BUDGET;
const WAYS_AT_ONCE = 4;
const ADMIN = 'the-admin-token-of-the-soak';
const BIN = fileURLToPath(new URL('../../../bin/backdial.js', import.meta.url));
const PROBE = new URL('../../support/memory-probe.js', import.meta.url);

function startServer(data, cleanups) {
  const node = ['--max-old-space-size=256', `--import=${PROBE}`];
  const flags = [
    '--listen',
    '127.0.0.1:0',
    '--data',
    data,
    '--limit',
    `serverBufferBytes=${BUDGET}`,
  ];
  const child = spawn(process.execPath, [...node, BIN, 'server', ...flags], {
    env: { BACKDIAL_ADMIN_TOKEN: ADMIN, XDG_STATE_HOME: data },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  const closed = once(child, 'close');
  cleanups.push(() => (process.off('exit', kill), kill(), closed));
  const lines = createInterface(child.stderr);
  const trouble = [];
  lines.on('line', (line) => /FATAL|"level":"error"|Warning/.test(line) && trouble.push(line));
  const ended = closed.then(([code, signal]) => {
    throw new Error(`the server ended with ${code ?? signal}: ${trouble.join('\n')}`);
  });
  ended.catch(() => {});
  const logged = (message) =>
    new Promise((resolve) => {
      lines.on('line', function look(line) {
        if (!line.includes(`"message":"${message}"`)) return;
        lines.off('line', look);
        resolve(JSON.parse(line));
      });
    });
  const weigh = () => (child.kill('SIGUSR2'), logged('memory'));
  return { listening: logged('listening'), ended, weigh, trouble };
}

async function ask(url, token, path, body, type = 'application/json') {
  const response = await fetch(url.replace(/^ws/, 'http') + path, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}`, 'content-type': type },
    body: Buffer.isBuffer(body) ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(HUNG),
  });
  const bytes = Buffer.from(await response.arrayBuffer());
  if (!response.ok) throw new Error(`${path} answered ${response.status}: ${bytes}`);
  return type === 'application/json' ? JSON.parse(bytes) : bytes;
}

async function startDevices(url, cleanups) {
  const web = createServer(serve).listen(0, '127.0.0.1');
  cleanups.push(() => web.close().closeAllConnections());
  await once(web, 'listening');
  const services = { web: `127.0.0.1:${web.address().port}` };
  const enrol = (agent) => ask(url, ADMIN, '/v1/tokens', { kind: 'agent', agent, tags: TAGS });
  await enrol('away');
  for (const id of ['device', ...times(7, (i) => `other-${i}`)]) {
    const agent = createAgent({
      url,
      id,
      token: (await enrol(id)).token,
      commands: COMMANDS,
      services,
    });
    cleanups.push(() => agent.destroy());
    await agent.start();
  }
}

/** The modest token calls the very device that the greedy one uses, by each way in. */
async function workModestly(url, token) {
  const expectEcho = (way, same) => {
    if (!same) throw new Error(`the answer over ${way} was not the input`);
  };
  const bytes = Buffer.alloc(3 * MiB, 'modest');
  const path = '/v1/agents/device/commands/echo';
  expectEcho('HTTP', bytes.equals(await ask(url, token, path, bytes, 'application/octet-stream')));
  const query = 'mutation { call(agent: "device", command: "echo", input: "hello") { json } }';
  const answer = await ask(url, token, '/graphql', { query });
  expectEcho(`GraphQL, ${JSON.stringify(answer)},`, answer.data?.call?.json === 'hello');
  const client = await connect(url, { token, limits: { handshakeTimeout: HUNG } });
  try {
    expectEcho('a link', (await client.dialer('device').call('echo', 7, { timeout: HUNG })) === 7);
  } finally {
    client.destroy();
  }
}

/**
 * Tries each of `ways` at least once, a few at a time, and goes on for `duration`. It rejects if
 * the server ends, logs an error, keeps too much alive, or fails a call of the other token's.
 */
export async function greed(data, ways, { seed, duration }) {
  const cleanups = [];
  const random = seededRandom(`${seed}/greed`);
  const server = startServer(data, cleanups);
  const result = { mixes: 0, live: 0, peak: 0 };
  let mix = [];

  const run = async () => {
    const { url } = await server.listening;
    await startDevices(url, cleanups);
    const operator = async () => (await ask(url, ADMIN, '/v1/tokens', { kind: 'operator' })).token;
    const [greedy, modest] = [await operator(), await operator()];
    const wire = new Wire(Number(new URL(url).port), greedy);
    cleanups.push(() => wire.close());
    await workModestly(url, modest);
    const before = await server.weigh();
    const end = performance.now() + duration;
    do {
      for (const names = random.shuffled(Object.keys(ways)); names.length > 0; result.mixes++) {
        mix = names.splice(0, WAYS_AT_ONCE);
        await Promise.all(mix.map((name) => ways[name](wire, random.fork())));
        for (let i = 0; i < 2; i++) await workModestly(url, modest);
        const { live, peak } = await server.weigh();
        Object.assign(result, { live: Math.max(result.live, live - before.live), peak });
        if (result.live > MOST_LIVE)
          throw new Error(`the server kept ${result.live} more bytes alive`);
        if (server.trouble.length > 0) throw new Error(server.trouble[0]);
        wire.close();
      }
    } while (performance.now() < end);
    return result;
  };

  try {
    return await Promise.race([run(), server.ended]);
  } catch (cause) {
    const why = [cause.message, cause.cause?.message, ...server.trouble].filter(Boolean);
    throw new Error(`under ${mix.join('; ')}: ${why.join(': ')}`, { cause });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}
