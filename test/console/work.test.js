// The terminal and the files of a device, in the console.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { startCliAgent } from '../support/cli.js';
import { startFleet } from '../support/control.js';
import { offerFolders, readTree, writeTree } from '../support/files.js';
import { isRunning } from '../support/processes.js';
import { startRelay } from '../support/relay.js';
import { describeWith } from '../support/system.js';
import { button, describeConsole, link, openConsole, textOf } from './page.js';

describeConsole('work on a device', () => {
  describeWith(['vi', 'top', 'bash'], 'in a terminal', () => {
    it('runs full-screen programs, outlives a cut link and a flood, and ends with its token', async () => {
      const fleet = await startFleet();
      const relay = await startRelay(fleet.url);
      onTestFinished(() => relay.close());
      const home = writeTree({ '.profile': "PS1='device$ '" });
      const { token } = await fleet.createToken({ kind: 'agent', agent: 'kiosk' });
      const env = { BACKDIAL_TOKEN: token, HOME: home, SHELL: '/bin/bash' };
      await startCliAgent([relay.url, '--id', 'kiosk', '--shell'], { env });
      const operator = await fleet.createToken({ kind: 'operator', commands: ['shell'] });
      const page = await openConsole(fleet, { token: operator.token });
      await link(page, 'kiosk').click();
      const opened = page.waitForEvent('popup');
      await button(page, 'Open shell in a terminal').click();
      const tab = await opened;
      const errors = [];
      tab.on('pageerror', (error) => errors.push(error));
      const screen = async () =>
        (await tab.locator('.xterm-rows > div').allTextContents())
          .join('\n')
          .replaceAll('\u00a0', ' ');
      const shows = (pattern) => expect.poll(screen).toMatch(pattern);
      const prompt = () => shows(/device\$\s*$/);
      const type = (line) => tab.keyboard.type(`${line}\n`);
      await prompt();

      await type(String.raw`clear; printf '\033[31mr\303\251d\033[0m\n'`);
      await textOf(tab.locator('.xterm-fg-1')).toBe('réd');
      await type('clear; vi note.txt');
      await shows(/^~\s*\n~/m);
      await tab.keyboard.type('ihello 日本');
      await shows(/hello 日本/);
      relay.cut();
      await tab.keyboard.press('Escape');
      await type(':wq');
      await prompt();
      expect(readFileSync(join(home, 'note.txt'), 'utf8')).toBe('hello 日本\n');

      await type(
        'clear; size=$(stty size); echo "was $size"; until [ "$(stty size)" != "$size" ]; do sleep 0.1; done; top',
      );
      await shows(/was \d/);
      await tab.setViewportSize({ width: 1000, height: 600 });
      await shows(/PID +USER/);
      await tab.keyboard.press('q');
      await prompt();
      await type('yes flood');
      await shows(/^flood\s*\nflood/m);
      await tab.keyboard.press('Control+c');
      await prompt();
      await type('exit 4');
      await textOf(tab.getByRole('status')).toBe('It exited with code 4.');

      await button(tab, 'Connect again').click();
      await prompt();
      await type('echo "pid $$."');
      await shows(/pid \d+\./);
      const [, pid] = /pid (\d+)/.exec(await screen());
      await fleet.api('DELETE', `/v1/tokens/${operator.id}`);
      await textOf(tab.getByRole('status')).toContain('UNAUTHORIZED');
      await expect.poll(() => isRunning(pid)).toBe(false);
      expect(errors).toEqual([]);
    });
  });

  it('browses, downloads and uploads files', async () => {
    const fleet = await startFleet();
    const root = writeTree({ 'old/<b>app.log': 'a line', 'note.txt': 'first' });
    await fleet.addAgent('kiosk', { folders: offerFolders(root) });
    const page = await openConsole(fleet);
    await link(page, 'kiosk').click();
    await button(page, 'logs').click();
    await button(page, 'old/').click();
    const saved = page.waitForEvent('download');
    await button(page, '<b>app.log').click();
    expect(readFileSync(await (await saved).path(), 'utf8')).toBe('a line');
    expect(await button(page, 'Upload').count()).toBe(0);

    await button(page, 'content').click();
    await button(page, 'note.txt').waitFor();
    const file = (name) => ({ name, mimeType: 'text/plain', buffer: Buffer.from(`new ${name}`) });
    await page.locator('input[type=file]').setInputFiles([file('note.txt'), file('é.txt')]);
    await button(page, 'Replace').click();
    await button(page, 'é.txt').waitFor();
    expect(readTree(root)).toMatchObject({ 'note.txt': 'new note.txt', 'é.txt': 'new é.txt' });
  });
});
