import { execFileSync } from 'node:child_process';
import { cpSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { runCli, startCliAgent } from '../support/cli.js';
import { startFleet } from '../support/control.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { serve } from '../support/link.js';
import { isRunning } from '../support/processes.js';
import { describeWith } from '../support/system.js';

const COMMANDS = fileURLToPath(new URL('../../examples/kiosk/commands.js', import.meta.url));

/** A PNG's size, and the colour of its first pixel, which no filter changes. */
function look(png) {
  const pieces = [];
  for (let at = 8; at < png.length; at += png.readUInt32BE(at) + 12) {
    const data = png.subarray(at + 8, at + 8 + png.readUInt32BE(at));
    if (png.toString('latin1', at + 4, at + 8) === 'IDAT') pieces.push(data);
  }
  const colour = inflateSync(Buffer.concat(pieces)).toString('hex', 1, 4);
  return { width: png.readUInt32BE(16), height: png.readUInt32BE(20), colour };
}

async function startKiosk(env) {
  const fleet = await startFleet();
  const { token } = await fleet.createToken({ kind: 'agent', agent: 'kiosk-1' });
  const words = [fleet.url, '--id', 'kiosk-1', '--token', token, '--commands', COMMANDS];
  const restart = () => startCliAgent(words, { env });
  return {
    fleet,
    agent: await restart(),
    restart,
    kiosk: (await fleet.addClient()).dialer('kiosk-1'),
  };
}

const browserOf = ({ child }) => Number(execFileSync('pgrep', ['-P', String(child.pid)]));

describeWith(['chromium', 'pgrep'], 'the kiosk example', () => {
  it('shows a page, pictures it, outlives its browser, and takes it along on stopping', async () => {
    const html = '<title>Menu</title><body style="background: #c0ffee">';
    const site = createServer((_, res) => res.setHeader('content-type', 'text/html').end(html));
    const url = `http://127.0.0.1:${await serve(site)}/`;
    const { fleet, agent, kiosk, restart } = await startKiosk();
    const call = (name, input) => kiosk.call(name, input, { timeout: Infinity });

    await expect(call('setPage', { url: `http://127.0.0.1:${await freePort()}` })).rejects.toThrow(
      'the page did not load: net::ERR_CONNECTION_REFUSED',
    );
    expect(await call('setPage', { url })).toEqual({ url, title: 'Menu', status: 200 });
    const operator = ['--server', fleet.url, '--token', fleet.admin];
    const { bytes } = await runCli(['call', 'kiosk-1', 'screenshot', ...operator]);
    expect(look(bytes)).toEqual({ width: 1280, height: 720, colour: 'c0ffee' });
    const response = await fleet.request('POST', '/v1/agents/kiosk-1/commands/screenshot');
    expect(response.headers.get('content-type')).toBe('image/png');

    process.kill(browserOf(agent), 'SIGKILL');
    const colour = async () => look(await call('screenshot')).colour;
    await expect.poll(colour, { timeout: 60_000 }).toBe('c0ffee');

    const browser = browserOf(agent);
    expect((await agent.stop()).code).toBe(0);
    await expect.poll(() => isRunning(browser)).toBe(false);

    // A job sets the page of the screen that is now off.
    const queued = await runCli([
      'call',
      'kiosk-1',
      'setPage',
      JSON.stringify({ url }),
      '--queue',
      '1d',
      ...operator,
    ]);
    await restart();
    const job = await runCli(['jobs', queued.stdout.trim(), '--follow', ...operator]);
    expect([job.code, job.stdout]).toEqual([0, expect.stringContaining('"title":"Menu"')]);
    expect(await colour()).toBe('c0ffee');
  }, 120_000);
});

describe('the kiosk example, with parts missing', () => {
  it('names the package that a copy of it lacks', async () => {
    const cwd = tempFolder();
    cpSync(dirname(COMMANDS), cwd, { recursive: true });
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    const words = ['agent', `127.0.0.1:${await freePort()}`, '--commands', 'commands.js'];
    expect(await runCli(words, { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^backdial: .*'zod'.*"npm install".*\n$/),
    });
  });

  it('takes only web pages, and says how to get a browser', async () => {
    const { kiosk } = await startKiosk({ KIOSK_CHROMIUM: '/nowhere/chromium' });
    for (const url of ['file:///', 'javascript:1', 'chrome://version', 'menu', 7]) {
      await expect(kiosk.call('setPage', { url })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    }
    await expect(kiosk.call('screenshot')).rejects.toThrow('set KIOSK_CHROMIUM');
  });
});
