// What `npm start` runs: a real server and a real agent on loopback, until Ctrl-C.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import { tmpdir, uptime } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { connect, createAgent } from 'backdial';

// The server: the command line, on a free port, with a folder that lasts as long as the demo.
const data = mkdtempSync(join(tmpdir(), 'backdial-demo-'));
const bin = fileURLToPath(new URL('../bin/backdial.js', import.meta.url));
const server = spawn(process.execPath, [bin, 'server', '--listen', '0', '--data', data], {
  stdio: ['ignore', 'ignore', 'pipe'],
  // In a group of its own, so that Ctrl-C reaches it once, from here.
  detached: true,
  env: { ...process.env, BACKDIAL_ADMIN_TOKEN: undefined, BACKDIAL_LOG_LEVEL: 'info' },
});
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => void stop());
process.on('exit', () => {
  server.kill();
  rmSync(data, { recursive: true, force: true, maxRetries: 3 });
});
server.on('close', (code) => process.exit(code ?? 0));

let stopping = false;
function stop() {
  if (!stopping) server.kill();
  stopping = true;
}

const { url, console: consoleUrl } = await new Promise((resolve) => {
  createInterface(server.stderr).on('line', (line) => {
    if (line.includes('"listening"')) resolve(JSON.parse(line));
    else if (!line.startsWith('{')) console.error(line);
  });
});
const admin = readFileSync(join(data, 'admin.token'), 'utf8').trim();
const created = await fetch(new URL('v1/tokens', consoleUrl), {
  method: 'POST',
  headers: { authorization: `Bearer ${admin}` },
  body: JSON.stringify({ kind: 'agent', agent: 'kiosk-1', tags: ['lobby'] }),
});

// The device's network: a relay whose connection the demo can cut.
let cut;
const network = createTcpServer((near) => {
  const far = connectTcp(new URL(url).port, '127.0.0.1');
  pipeline(near, far, near, () => {});
  cut = () => near.resetAndDestroy();
});
await once(network.listen(0, '127.0.0.1'), 'listening');

// The device: it dials out, and offers commands, a web service and raw streams.
await createAgent({
  url: `ws://127.0.0.1:${network.address().port}`,
  resume: true,
  proxy: false,
  id: 'kiosk-1',
  token: (await created.json()).token,
  commands: {
    greet: {
      description: 'Says hello. Try the input {"name": "you"}',
      run: (input) => ({ greeting: `hola, ${input?.name ?? 'mundo'}` }),
    },
    uptime: () => ({ seconds: Math.round(uptime()) }),
    async *clock(_input, { signal }) {
      for (;;) {
        yield new Date().toISOString();
        await sleep(1000, undefined, { signal });
      }
    },
  },
  services: { web: createServer((_request, response) => response.end('hola from kiosk-1\n')) },
  onStream: (stream) => stream.pipe(stream),
}).start();

// The operator: it reaches the device through the server.
const client = await connect(url, { token: admin, proxy: false });
const kiosk = client.dialer('kiosk-1');
const echoed = await text((await kiosk.dial()).end('hola'));
const result = await kiosk.call('greet', { name: 'Ada' });
const stream = await kiosk.dial();
stream.write('before the cut, ');
await once(stream, 'readable');
cut();
const outlived = await text(stream.end('and after it'));
await client.close();

const shownData = /^[\w./-]+$/.test(data) ? data : JSON.stringify(data);
const backdial = (words) => `  node bin/backdial.js ${words} --data ${shownData}`;
console.log(`
A server is listening on ${url}, and the agent kiosk-1 has dialled it.

  dial()         echoed ${echoed}
  call('greet')  gave ${JSON.stringify(result)}
  a cut link     lost nothing: one stream echoed "${outlived}"

Open the console:

  ${consoleUrl}#token=${admin}

Or try these in another terminal, in this folder:

${backdial('agents')}
${backdial(`call kiosk-1 greet '{"name":"you"}'`)}
${backdial('call kiosk-1 clock')}
${backdial('forward kiosk-1 web --listen 8080')}

Ctrl-C stops both.`);
