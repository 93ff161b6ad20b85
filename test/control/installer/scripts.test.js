// Runs the install scripts. The programs that they download only report how they were run.
import { randomBytes } from 'node:crypto';
import { readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createControlPlane } from 'backdial/control';
import { expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { startCliServer } from '../../support/cli.js';
import { startFleet } from '../../support/control.js';
import { tempFolder } from '../../support/folder.js';
import {
  BUNDLE,
  EXECUTABLE,
  createDevice,
  downloadsFolder,
  rawGet,
  run,
} from '../../support/installer.js';
import { serve } from '../../support/link.js';
import { describeWith, findProgram } from '../../support/system.js';

const report = (form, ...words) =>
  `${[form, 'bde_secret', 'service', 'install', 'agent', ...words].join('\n')}\n`;
const failed = (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) });

async function startInstaller(files) {
  const fleet = await startFleet({ downloads: downloadsFolder(files) });
  return { ...fleet, script: (await rawGet(fleet.port, '/install.sh')).body };
}

describeWith(['dash', 'busybox', 'curl', 'wget', 'openssl'], 'install.sh', () => {
  it.each([
    ['dash and curl', ['curl']],
    ['dash and wget', ['wget']],
    ['BusyBox', ['wget'], 'busybox'],
  ])('installs over TLS from a private CA with %s', async (_, programs, from) => {
    const { caFile, issue } = createAuthority(tempFolder());
    const { cert, key } = issue('hub');
    const { port } = await startFleet({ downloads: downloadsFolder(), tls: { cert, key } });
    const [http, url] = [`https://localhost:${port}`, `wss://localhost:${port}`];
    const script = await run('curl', ['-fsS', '--cacert', caFile, `${http}/install.sh`]);
    const device = createDevice(programs, from);
    if (from) {
      // By itself, BusyBox cannot speak TLS with an elliptic-curve certificate.
      expect(await device.pipe(script.stdout)).toMatchObject(failed(/may need openssl/));
      symlinkSync(findProgram('openssl'), join(device.env.PATH, 'openssl'));
    }
    const words = ['--ca', caFile, '--command', "a=echo 'b  $c'"];
    const { stdout, stderr } = await device.pipe(script.stdout, ...words);
    expect(stdout, stderr).toBe(report('executable', url, ...words));
    expect(readdirSync(device.env.TMPDIR)).toEqual([]);
    if (!from) expect(await device.pipe(script.stdout)).toMatchObject(failed(/--ca FILE/));
  });

  it.each([
    ['is missing', null, /has no backdial-\S+ in its --downloads folder, and there is no node/],
    ['does not run', '#!/missing/loader\n', /does not run here.*there is no node/],
  ])('turns to Node if the executable %s', async (_, content, reason) => {
    const { script, url } = await startInstaller({ [EXECUTABLE]: content });
    expect((await createDevice(['curl', 'node']).pipe(script)).stdout).toBe(report('bundle', url));
    expect(await createDevice(['curl']).pipe(script)).toMatchObject(failed(reason));
  });

  it('says what the device lacks', async () => {
    const { script } = await startInstaller({ [EXECUTABLE]: null });
    expect(await createDevice([]).pipe(script)).toMatchObject(failed(/install curl or wget/));
    const device = createDevice(['curl', 'node']);
    expect(await device.pipe(script, '--ca=no.pem')).toMatchObject(failed(/cannot read no.pem/));
    const old = join(tempFolder(), 'old.cjs');
    writeFileSync(old, 'delete URL.parse;');
    device.env.NODE_OPTIONS = `--require ${old}`;
    expect(await device.pipe(script)).toMatchObject(failed(/node v\S+ is too old/));
  });

  it('fails as the install does', async () => {
    const { script } = await startInstaller({ [EXECUTABLE]: '#!/bin/sh\n[ $# = 1 ] || exit 7\n' });
    expect((await createDevice(['curl']).pipe(script)).code).toBe(7);
  });

  it("believes the folder's SHA256SUMS over a file beside it", async () => {
    const { script } = await startInstaller({ SHA256SUMS: `${'0'.repeat(64)}  ${EXECUTABLE}\n` });
    expect(await createDevice(['curl']).pipe(script)).toMatchObject(failed(/wrong checksum/));
  });

  it('works below a prefix, with a path for links', async () => {
    const options = { data: tempFolder(), downloads: downloadsFolder(), path: '/agents' };
    const control = await createControlPlane(options);
    onTestFinished(() => control.close({ timeout: 0 }));
    const app = createServer();
    control.attach(app, { prefix: '/fleet' });
    const port = await serve(app);
    const { body } = await rawGet(port, '/fleet/install.sh');
    const { stdout } = await createDevice(['curl']).pipe(body);
    expect(stdout).toBe(report('executable', `ws://127.0.0.1:${port}/fleet/agents`));
  });

  it("takes its address from a trusted proxy, and stops behind one that isn't", async () => {
    const headers = {
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'localhost:8443',
      'x-forwarded-prefix': '/fleet',
    };
    const trusting = await startFleet({ installer: true, trustProxy: ['127.0.0.1'] });
    expect((await rawGet(trusting.port, '/install.sh', headers)).body).toContain(
      "base='https://localhost:8443/fleet'\nlink='wss://localhost:8443/fleet'\n",
    );
    const { body } = await rawGet((await startInstaller()).port, '/install.sh', headers);
    expect(body).not.toContain('localhost');
    expect(await createDevice(['curl']).pipe(body)).toMatchObject(failed(/--trust-proxy/));
  });
});

it('sends a large file unchanged, and updates its checksum when it changes', async () => {
  const downloads = downloadsFolder();
  const { http } = await startFleet({ downloads });
  const checksums = async () => (await fetch(`${http}/downloads/SHA256SUMS`)).text();
  await checksums();
  const bytes = randomBytes(20_000_001);
  writeFileSync(join(downloads, EXECUTABLE), bytes);
  const response = await fetch(`${http}/downloads/${EXECUTABLE}`);
  expect(bytes.equals(Buffer.from(await response.arrayBuffer()))).toBe(true);
  const { stdout } = await run('sha256sum', [BUNDLE, EXECUTABLE], { cwd: downloads });
  expect(await checksums()).toBe(stdout);
});

it("serves the package's own bundle", async () => {
  const { port } = await startFleet({ installer: true });
  const built = readFileSync(new URL(`../../../dist/${BUNDLE}`, import.meta.url), 'utf8');
  expect((await rawGet(port, `/downloads/${BUNDLE}`)).body === built).toBe(true);
  expect((await rawGet(port, `/downloads/${EXECUTABLE}`)).status).toBe(404);
});

it('refuses wrong options at the start', async () => {
  const start = (options) => createControlPlane({ data: tempFolder(), ...options });
  await expect(start({ installer: 'yes' })).rejects.toThrow(/installer must be true or false/);
  const downloads = join(tempFolder(), 'missing');
  await expect(start({ downloads })).rejects.toThrow(/cannot read the downloads folder/);
});

describeWith(['script'], 'token create --enroll', () => {
  it('shows the line to paste only where the installer is on', async () => {
    const [on, off] = await Promise.all([startCliServer(['--installer']), startCliServer()]);
    const show = (server) => server.run(['token', 'create', '--enroll'], { terminal: true });
    const [{ stdout }, without] = await Promise.all([show(on), show(off)]);
    const [token] = /bde_\S+/.exec(stdout);
    expect(stdout).toContain(
      `curl -fsSL ${on.httpUrl}/install.sh | sudo BACKDIAL_TOKEN=${token} sh`,
    );
    expect(stdout).toContain(`$env:BACKDIAL_TOKEN='${token}'; irm ${on.httpUrl}/install.ps1 | iex`);
    expect(without).toMatchObject({ code: 0, stdout: expect.not.stringContaining('install') });
  });
});

describeWith(['pwsh'], 'install.ps1, in PowerShell on this system', () => {
  function powershell(command, programs = ['node']) {
    const { env } = createDevice([...programs, 'dirname']);
    const windows = { OS: 'Windows_NT', PROCESSOR_ARCHITECTURE: 'AMD64' };
    const offline = { POWERSHELL_TELEMETRY_OPTOUT: '1', POWERSHELL_UPDATECHECK: 'Off' };
    const script = `try { ${command} } catch { [Console]::Error.WriteLine("$_"); exit 1 }`;
    return run(findProgram('pwsh'), ['-NoProfile', '-Command', script], {
      env: { ...env, ...windows, ...offline, HOME: tempFolder() },
    });
  }

  it('installs with and without arguments, and then forgets the token', async () => {
    const { http, url } = await startInstaller();
    const { stdout, stderr } = await powershell(`irm ${http}/install.ps1 | iex
      "left: [$env:BACKDIAL_TOKEN]"; $env:BACKDIAL_TOKEN='bde_secret'
      & ([scriptblock]::Create((irm ${http}/install.ps1))) --id kiosk-1 --command 'a=b c'`);
    expect(stdout, stderr).toContain(`${report('bundle', url)}left: []`);
    expect(stdout).toContain(report('bundle', url, '--id', 'kiosk-1', '--command', 'a=b c'));
  });

  it('prefers the executable, checks it, and says when there is nothing to run', async () => {
    const name = 'backdial-windows-x64.exe';
    const bad = await startInstaller({ [name]: 'cut', SHA256SUMS: `${'0'.repeat(64)}  ${name}` });
    const { stderr } = await powershell(`irm ${bad.http}/install.ps1 | iex`);
    expect(stderr).toContain(`${name} has the wrong checksum`);
    const { http } = await startInstaller();
    expect(await powershell(`irm ${http}/install.ps1 | iex`, [])).toMatchObject(failed(/no node/));
  });

  it('has nothing to run if it is cut at any byte', async () => {
    const { http } = await startInstaller();
    const { stdout, stderr } = await powershell(`$text = irm ${http}/install.ps1; $errors = $null
      0..$text.Length | Where-Object {
        $tree = [Management.Automation.Language.Parser]::ParseInput($text.Substring(0, $_), [ref]$null, [ref]$errors)
        -not $errors -and $tree.EndBlock.Statements.Count
      } | ForEach-Object { $text.Length - $_ }`);
    expect(stdout, stderr).toBe('0\n');
  });
});
