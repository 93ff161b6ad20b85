// What an agent must do in each form that is one file.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, startCliAgent, startCliServer } from './cli.js';
import { tempFolder } from './folder.js';
import { startMicrosocks } from './proxies.js';
import { describeWith } from './system.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url)));

const FILES = {
  'agent.yaml': 'id: kiosk-1\nmodules: [modern.mjs, classic.cjs]\n',
  'modern.mjs': `
    import { CommandError } from 'backdial';
    await null;
    export const refuse = () => { throw new CommandError('no paper', { details: { tray: 2 } }); };
    export const echo = (input) => input;`,
  'classic.cjs': `
    const { CommandError } = require('backdial');
    module.exports = { jam() { throw new CommandError('paper jam'); } };`,
};

/** `commandOf` returns the words that start the form. Its PATH is empty. */
export function testSingleFileAgent(commandOf) {
  const optionsWith = (env) => ({ command: commandOf(), env: { PATH: '', ...env } });

  async function startDevice(flags = []) {
    const [server, cwd] = [await startCliServer(), tempFolder()];
    for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text);
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'kiosk-1' });
    const args = [server.url, '--config', 'agent.yaml', ...flags];
    const agent = await startCliAgent(args, { cwd, ...optionsWith({ BACKDIAL_TOKEN: token }) });
    const call = (name, input) => server.api('POST', `/v1/agents/kiosk-1/commands/${name}`, input);
    return { agent, call, cwd };
  }

  test('has its version built in', async () => {
    const result = await runCli(['--version'], optionsWith());
    expect(result).toMatchObject({ code: 0, stdout: `${version}\n`, stderr: '' });
  });

  test('reads YAML, and loads and reloads modules that import backdial', async () => {
    const { agent, call, cwd } = await startDevice();
    const text = 'a long message is masked in another way than a short one '.repeat(5000);
    expect(JSON.stringify(await call('echo', { text }))).toContain(text);
    await expect(call('refuse')).rejects.toThrow(/COMMAND_FAILED.*no paper.*"tray":2/);
    await expect(call('jam')).rejects.toThrow(/COMMAND_FAILED.*paper jam/);

    writeFileSync(join(cwd, 'modern.mjs'), FILES['modern.mjs'].replace('no paper', 'no ink'));
    agent.child.kill('SIGHUP');
    await expect.poll(() => call('refuse').catch(String)).toContain('no ink');

    const { code, stderr } = await agent.stop();
    expect(code).toBe(0);
    // Node printed no warning among the lines of the log.
    expect(stderr.trim().split('\n')).toHaveLength(agent.log.length);
  });

  describeWith(['microsocks'], 'behind a SOCKS proxy', () => {
    test('links through it', async () => {
      const proxy = await startMicrosocks({ user: 'kiosk', password: 'secret' });
      const { agent, call } = await startDevice(['--proxy', proxy.url]);
      expect(JSON.stringify(await call('echo', 'hello'))).toContain('hello');
      await proxy.stop();
      await agent.logged('suspended');
    });
  });
}
