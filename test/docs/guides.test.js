// Runs the commands of the guides as they stand on the page.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { release, type, userInfo } from 'node:os';
import { expect, it, onTestFinished } from 'vitest';
import { cleanEnvironment } from '../support/cli.js';
import { freePort } from '../support/daemon.js';
import { buildGoPeer, missingGoLibraries, startGoPeer } from '../support/go-peer.js';
import { createMachines } from '../support/guide.js';
import { serve } from '../support/link.js';
import { startSshd } from '../support/sshd.js';
import { describeWith, findProgram } from '../support/system.js';
import { follow, mirrorApp } from '../support/web.js';

const KERNEL = `${type()} ${release()}\n`;
const LISTENING = /"listening"/;
const CONNECTED = /"connected"/;
const OPENSSH = ['sshd', 'ssh', 'scp', 'ssh-keygen'];

/** Steps 1 to 3 of the first guide, from which the others start. test/slow runs its other steps. */
async function startServer() {
  const port = await freePort();
  const machines = createMachines({
    'hub.example.com': 'localhost',
    '0.0.0.0': '127.0.0.1',
    8443: port,
  });
  const first = machines.follow('docs/guides/first-device.md');
  await first.run();
  return { machines, port, server: await first.start(LISTENING) };
}

/** Follows the guide to an agent in a terminal, until the agent is connected. */
async function connectDevice({ machines }) {
  const guide = machines.follow('docs/guides/terminal-agent.md');
  await guide.run();
  machines.copy(['kiosk-1.token', 'hub.pem'], 'the server', 'the device');
  return { guide, ...(await guide.start(CONNECTED)) };
}

/** Gives the device an SSH server, and resolves with the replacements that lead to it. */
async function installSsh(machines) {
  const { port, clientConfig } = await startSshd();
  // OpenSSH ignores $HOME, so it has to be told where each machine's configuration is.
  const config = machines.path('ssh_config');
  writeFileSync(
    config,
    `${clientConfig}\nInclude ${machines.path('your computer', '.ssh/config')}`,
  );
  for (const name of ['ssh', 'scp']) {
    machines.install(name, `exec ${findProgram(name)} -F "${config}" "$@"`);
  }
  return { 'ssh=22': `ssh=${port}`, 'pi@': `${userInfo().username}@` };
}

describeWith(['bash', 'openssl'], 'the guides to devices and commands', () => {
  it('connect an agent in a terminal over TLS', async () => {
    const site = await startServer();
    const { guide } = await connectDevice(site);
    const { stdout } = await guide.run();
    expect(stdout).toMatch(/kiosk-1 +online/);
    expect(stdout).toContain(KERNEL);
    guide.finish();
  });

  it('run a command on a device that is off', async () => {
    const site = await startServer();
    await (await connectDevice(site)).stop();
    const guide = site.machines.follow('docs/guides/offline-devices.md');
    expect((await guide.run()).stdout).toContain('1 queued');
    await guide.start(CONNECTED);
    expect((await guide.run()).stdout).toMatch(/kiosk-1 +succeeded +"Closed on Monday"/);
    guide.finish();
  });

  it('run a command on a fleet', async () => {
    const { machines } = await startServer();
    const devices = ['kiosk-2', 'kiosk-3'];
    const answers = devices.map((id) => `${id}: ${KERNEL}`);
    const guide = machines.follow('docs/guides/fleet-command.md');
    await guide.run();
    for (const id of devices) machines.copy(['enrol.token', 'hub.pem'], 'the server', id);
    guide.save();
    const [, last] = await Promise.all([guide.start(CONNECTED), guide.start(CONNECTED)]);

    const { stdout, stderr } = await guide.run();
    expect(stdout.split(/^/m).sort()).toEqual(answers);
    expect(stderr).toContain('2 succeeded');
    await guide.run();
    for (const id of devices) {
      expect(readFileSync(machines.path(id, 'notice.txt'), 'utf8')).toBe('Closed on Monday\n');
    }

    await last.stop();
    const waiting = await guide.start(/kiosk-2: /);
    await last.startAgain();
    expect(await waiting.exited).toMatchObject({ code: 0, stdout: answers.join('') });
    guide.finish();
  });
});

describeWith(['bash', 'openssl', ...OPENSSH], 'the guide to SSH', () => {
  it('runs a command and copies a file', async () => {
    const site = await startServer();
    const { machines } = site;
    await (await connectDevice(site)).stop();
    const guide = machines.follow('docs/guides/ssh.md', await installSsh(machines));
    await guide.start(CONNECTED);
    await guide.run();
    const files = ['operator.token', 'hub.pem'];
    machines.copy(files, 'the server', 'your computer', '~/.config/backdial');
    guide.save();
    guide.save();
    expect((await guide.run()).stdout).toBe(KERNEL);
    const copied = readFileSync(machines.path('your computer', 'kiosk-1.hosts'));
    expect(copied).toEqual(readFileSync('/etc/hosts'));
    guide.finish();
  });
});

describeWith(['bash', 'openssl', 'tar'], 'the guide to work on a device', () => {
  it('copies files, and runs a program and a shell', async () => {
    const site = await startServer();
    await (await connectDevice(site)).stop();
    const guide = site.machines.follow('docs/guides/work-on-a-device.md');
    await guide.start(CONNECTED);
    expect((await guide.run()).stdout).toContain('app.log');
    expect((await guide.run()).stdout).toContain(`content/site/index.html\n${KERNEL}`);
    expect((await guide.run()).stdout).toMatch(/^bd_/);
    guide.finish();
  });
});

describeWith(['bash'], 'the guide to a web app', () => {
  it('opens and shares it', async () => {
    const port = await freePort();
    const machines = createMachines({ 9090: port, 3000: await serve(mirrorApp()) });
    const guide = machines.follow('docs/guides/web-app.md');
    await guide.start(LISTENING);
    await guide.start(CONNECTED);
    for (const { stdout } of [await guide.run(), await guide.run()]) {
      const browser = await follow(`http://127.0.0.1:${port}`, stdout.trim());
      expect(browser.origin).toBe(`http://web--kiosk-1.localhost:${port}`);
      expect((await browser.get('/')).statusCode).toBe(200);
    }
    guide.finish();
  });
});

const FOR_MOVING = ['bash', 'openssl', 'curl', 'go', ...OPENSSH, ...missingGoLibraries()];

describeWith(FOR_MOVING, 'the guide to moving', () => {
  /** Starts a Go agent with the address, token and certificate that the guide describes. */
  async function startGoAgent({ machines, port }) {
    const token = readFileSync(machines.path('the server', 'go-1.token'), 'utf8').trim();
    const flags = ['-url', `wss://localhost:${port}`, '-id', 'go-1', '-token', token];
    const env = cleanEnvironment({ SSL_CERT_FILE: machines.path('the server', 'hub.pem') });
    const options = { env, stdio: ['ignore', 'pipe', 'inherit'] };
    const child = spawn(await buildGoPeer(), ['agent', ...flags, '-serve', 'http'], options);
    const closed = once(child, 'close');
    onTestFinished(() => (child.kill(), closed));
    expect(String(await Promise.race([once(child.stdout, 'data'), closed]))).toBe('connected\n');
  }

  it('replaces ssh -R, a Go server and a Go agent', async () => {
    const site = await startServer();
    await (await connectDevice(site)).stop();
    const goServer = await startGoPeer(['server', '-work', 'down', '-size', '65536']);
    onTestFinished(() => goServer.stop());
    // The Go server asks for bytes, with a letter and their number.
    const service = createServer((socket) =>
      socket.once('data', (asked) => socket.end(Buffer.alloc(asked.readUInt32BE(1)))),
    );
    const guide = site.machines.follow('docs/guides/migrate.md', {
      ...(await installSsh(site.machines)),
      'ws://old.example.com:9090': (await goServer.line()).replace('listening ', ''),
      2223: await freePort(),
      8080: await freePort(),
      3000: await serve(service),
    });

    const agent = await guide.start(CONNECTED);
    await site.server.stop();
    await guide.start(/"published"/);
    await agent.printed(/"connected".*"connected"/s);
    expect((await guide.run()).stdout).toBe(KERNEL);

    await guide.run();
    await startGoAgent(site);
    await guide.start(/"forwarding"/);
    expect((await guide.run()).stdout).toBe('GET /status 0');

    await guide.start(CONNECTED);
    expect(JSON.parse(await goServer.line())).toMatchObject({ id: 'kiosk-2' });
    guide.finish();
  });
});
