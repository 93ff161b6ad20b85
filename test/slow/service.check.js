// `backdial service`, as root on a new machine under a real systemd.
import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { release, type } from 'node:os';
import { beforeAll, expect, test } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { freePort } from '../support/daemon.js';
import { createMachines } from '../support/guide.js';
import { startMachine } from '../support/machine.js';
import { buildStandalone } from '../support/standalone.js';

let built;
beforeAll(async () => {
  built = await buildStandalone();
});

async function succeeds(running) {
  const { code, stdout, stderr } = await running;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

test('the first guide leads from TLS and the pasted line to a call, with no Node', async (context) => {
  const device = await startMachine(context, { systemd: true });
  expect((await device.shell('node --version')).code).not.toBe(0);
  let token;
  const machines = createMachines({
    'hub.example.com': 'localhost',
    '0.0.0.0': '127.0.0.1',
    8443: await freePort(),
    'bde_...': { toString: () => token },
    'call kiosk-1 system': 'call kiosk-1 system --wait 30s',
  });
  machines.install('backdial', `exec "${built.executable}" "$@"`);
  machines.install('sudo', `exec ${device.enter().join(' ')} "$@"`);
  machines.install('curl', `exec ${device.enter().join(' ')} curl "$@"`);
  const guide = machines.follow('docs/guides/first-device.md');
  await guide.run();
  await guide.start(/"listening"/);
  token = (await guide.run()).stdout.trim();
  copyFileSync(machines.path('the server', 'hub.pem'), device.path('/root/hub.pem'));
  expect((await guide.run()).stdout).toContain('The server accepted this device as kiosk-1');
  expect((await guide.run()).stdout).toContain(`${type()} ${release()}\n`);
  guide.finish();
  await succeeds(device.shell('systemd-analyze verify /etc/systemd/system/backdial-agent.service'));
});

test('an agent outlives a crash, a reboot, an upgrade and a failed upgrade', async (context) => {
  const server = await startCliServer();
  const device = await startMachine(context, { systemd: true, bundle: true });
  const call = (name) => succeeds(server.run(['call', 'pi-1', name, '--wait', '30s']));
  const install = 'backdial service install agent';
  const enrol = (token) =>
    device.shell(
      `BACKDIAL_TOKEN=${token} ${install} ${server.url} --id pi-1 --command 'who=id -un'`,
    );

  const clean = await device.snapshot();
  const refused = await enrol(`bde_${'a'.repeat(43)}`);
  expect(refused).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Nothing was changed.'),
  });
  expect(await device.snapshot()).toBe(clean);

  const token = await server.createToken('--enroll', '--uses', '1');
  await succeeds(enrol(token));
  expect(await call('who')).toBe('backdial-agent\n');
  const credential = device.read('/var/lib/backdial-agent/credential.json');
  expect(await succeeds(enrol(token))).toContain('is up to date');
  await device.reboot();
  expect(await call('who')).toBe('backdial-agent\n');

  // The executable takes the bundle's place, under another account, and keeps the old settings.
  copyFileSync(built.executable, device.path('/usr/local/bin/backdial'));
  await succeeds(device.shell(`${install} --user pi --command 'write=touch /tmp/written'`));
  expect(await call('who')).toBe('pi\n');
  await call('write');
  expect(existsSync(device.path('/tmp/written'))).toBe(true);
  expect(existsSync(device.path('/usr/local/lib/backdial-agent/backdial-agent.mjs'))).toBe(false);

  const working = await device.snapshot();
  const failed = await device.shell(`${install} --user root --command broken=no-such-program`);
  expect(failed).toMatchObject({ code: 2, stderr: expect.stringContaining('no-such-program') });
  expect(await device.snapshot()).toBe(working);

  await succeeds(
    device.shell('systemctl reload backdial-agent; systemctl kill -s KILL backdial-agent'),
  );
  await expect.poll(async () => (await device.shell('backdial service status')).code).toBe(1);
  const status = async () => (await device.shell('backdial service status')).stdout;
  await expect
    .poll(status, { timeout: 30_000, interval: 1000 })
    .toContain('is running, and starts');
  expect(await call('who')).toBe('pi\n');

  await succeeds(device.shell('backdial service uninstall'));
  expect((await device.shell('systemctl is-active backdial-agent')).code).not.toBe(0);
  expect(await device.snapshot()).not.toMatch(
    /backdial-agent\.service|lib\/backdial-agent\/backdial/,
  );
  expect(device.read('/var/lib/backdial-agent/credential.json')).toBe(credential);
});

test('a server runs from an odd path, and comes back if a new one cannot listen', async (context) => {
  const taken = await startCliServer();
  const host = await startMachine(context, { systemd: true });
  host.write('/usr/local/bin/backdial', readFileSync(built.executable), 0o755);
  const data = `/srv/a "b" %h $HOME 'c' é;`;
  const install = (address) =>
    host.shell('backdial service install server --data "$1" --listen "$2"', data, address);
  const makeToken = () => succeeds(host.shell('backdial token create --enroll --data "$1"', data));
  await succeeds(install('127.0.0.1:0'));
  expect(await makeToken()).toMatch(/^bde_/);

  const config = host.read('/etc/backdial/server.yaml');
  const { code, stderr } = await install(taken.address);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/did not stay up.*in use.*Nothing was/),
  ]);
  expect(host.read('/etc/backdial/server.yaml')).toBe(config);
  const agents = async () => (await host.shell('backdial agents --data "$1"', data)).code;
  await expect.poll(agents, { timeout: 30_000, interval: 500 }).toBe(0);
});
