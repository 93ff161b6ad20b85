import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startCliAgent } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';
import { startServer } from '../support/link.js';

const FAILED = 'cannot reload, so the old config stays';
const says = (word) => `commands:\n  say: { run: printf ${word}, output: text }\n`;

/** Starts an agent on `config`. Its `reload` saves a file, sends SIGHUP and returns the outcome. */
async function startDevice(config, { cwd = tempFolder(), file = 'agent.yaml', env } = {}) {
  const { server, url } = await startServer();
  const path = join(cwd, file);
  const head = `server: ${url}\n`;
  fs.writeFileSync(path, head + config);
  const agent = await startCliAgent(['--id', 'a', '--config', file], { cwd, env });
  const outcomes = () => agent.log.filter(({ message }) => ['reloaded', FAILED].includes(message));
  const after = (change) => {
    const count = outcomes().length;
    change();
    return agent.until(() => outcomes()[count]);
  };
  const reload = (text, name) =>
    after(() => {
      fs.writeFileSync(name ? join(cwd, name) : path, name ? text : head + text);
      agent.child.kill('SIGHUP');
    });
  const links = () => agent.log.filter(({ message }) => message === 'connected').length;
  return { agent, device: server.dialer('a'), path, head, after, reload, links };
}

describe('a reload of the agent', () => {
  it('swaps commands and services, and keeps the link, streams and the environment', async () => {
    const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket));
    await once(echo.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void echo.close());
    const { port } = echo.address();
    const env = { BACKDIAL_COMMAND: 'kept=true' };
    const config = `${says('one')}services: { old: ${port} }`;
    const { device, reload, links } = await startDevice(config, { env });
    const stream = await device.dial({ service: 'old' });
    expect(await reload(`${says('two')}services: { new: ${port} }`)).toMatchObject({
      commands: ['say', 'kept'],
      services: ['new'],
    });
    expect(await device.call('say')).toBe('two');
    await expect(device.dial({ service: 'old' })).rejects.toMatchObject({
      code: 'UNKNOWN_SERVICE',
    });
    for (const each of [stream, await device.dial({ service: 'new' })]) {
      expect((await each.end('hello').toArray()).join('')).toBe('hello');
    }
    expect(links()).toBe(1);
  });

  it('lets a run finish, and counts it even after its command was removed and put back', async () => {
    const cwd = tempFolder();
    const module = (word) => `export const release = () => void process.emit('release');
      export const hold = { concurrency: 1, async *run() {
        const released = new Promise((done) => process.once('release', done));
        yield 'started'; await released; yield '${word}'; } };`;
    fs.writeFileSync(join(cwd, 'm.mjs'), module('old'));
    const { device, reload } = await startDevice('modules: m.mjs', { cwd });
    const start = async () => {
      const items = (await device.subscribe('hold'))[Symbol.asyncIterator]();
      await items.next();
      return async () => {
        await device.call('release');
        return [(await items.next()).value, (await items.next()).done];
      };
    };
    const finish = await start();
    expect(await reload('')).toMatchObject({ commands: [] });
    fs.writeFileSync(join(cwd, 'm.mjs'), module('new'));
    await reload('modules: m.mjs');
    await expect(start()).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    expect(await finish()).toEqual(['old', true]);
    expect(await (await start())()).toEqual(['new', true]);
  });

  it.each([
    ['m.mjs', 'export default'],
    ['m.cjs', 'module.exports ='],
  ])('runs %s again only when it has changed', async (name, exporting) => {
    const cwd = tempFolder();
    const counter = (from) => `let n = ${from}; ${exporting} { next: () => n++ };`;
    fs.writeFileSync(join(cwd, name), counter(1));
    const { device, reload } = await startDevice(`modules: ${name}`, { cwd });
    expect(await device.call('next')).toBe(1);
    await reload(counter(1), name);
    expect((await reload('{{', name)).reason).toContain('cannot load');
    expect(await device.call('next')).toBe(2);
    await reload(counter(10), name);
    expect(await device.call('next')).toBe(10);
  });

  it('keeps all of the old config when any of the new one is bad', async () => {
    const { device, reload } = await startDevice(says('one'));
    await reload('export const bad = { run() {}, concurrency: 0 };', 'bad.mjs');
    for (const [text, cause, name] of [
      [`${says('two')}servces: {}`, 'servces'],
      [`${says('two')}services: { web: 0 }`, 'name the port'],
      [`${says('two')}modules: bad.mjs`, 'commands.bad.concurrency'],
      ['commands: [', 'agent.yaml, line 2'],
      ['', 'is empty', 'agent.yaml'],
      [says('two'), 'name the server', 'agent.yaml'],
    ]) {
      const reason = expect.stringContaining(cause);
      expect(await reload(text, name)).toMatchObject({ message: FAILED, reason });
      expect(await device.call('say')).toBe('one');
    }
  });

  it('names the keys that need a restart, without their values, and applies the rest', async () => {
    const { agent, device, reload } = await startDevice(says('one'));
    await reload(`${says('two')}token: hidden\nlogLevel: debug\nlimits: { resultBytes: 1B }`);
    expect(await device.call('say')).toBe('two');
    await reload(says('three'));
    const warnings = agent.log.filter(({ level }) => level === 'warn');
    expect(warnings).toMatchObject([{ keys: ['token', 'limits', 'logLevel'] }]);
    expect(agent.stderr).not.toContain('hidden');
  });

  it('follows the file with no signal, however it is saved', async () => {
    const cwd = tempFolder();
    for (const name of ['v1', 'v2']) fs.mkdirSync(join(cwd, name));
    fs.symlinkSync('v1', join(cwd, 'current'));
    const file = 'current/agent.yaml';
    const { device, path, head, after, links } = await startDevice(says('one'), { cwd, file });
    await after(() => {
      fs.writeFileSync(`${path}.new`, head + says('two'));
      fs.renameSync(`${path}.new`, path);
    });
    expect(await device.call('say')).toBe('two');
    await after(() => {
      fs.writeFileSync(join(cwd, 'v2/agent.yaml'), head + says('six'));
      fs.symlinkSync('v2', join(cwd, 'next'));
      fs.renameSync(join(cwd, 'next'), join(cwd, 'current'));
    });
    expect(await device.call('say')).toBe('six');
    expect((await after(() => fs.rmSync(path))).reason).toContain('no such file');
    expect(await device.call('say')).toBe('six');
    await after(() => {
      fs.writeFileSync(path, `\ufeff${head}`, 'utf16le');
      fs.appendFileSync(path, says('ten').replaceAll('\n', '\r\n'), 'utf16le');
    });
    expect(await device.call('say')).toBe('ten');
    expect(links()).toBe(1);
  });
});
