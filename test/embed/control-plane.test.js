import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createControlPlane } from 'backdial/control';
import { describe, expect, it } from 'vitest';
import { operate } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { openControl } from './hosts.js';

const invalid = (text) => ({ code: 'INVALID_OPTION', message: expect.stringContaining(text) });

describe('createControlPlane', () => {
  it('listens, audits the tokens that it makes, and keeps them over a restart', async () => {
    const data = tempFolder();
    const first = await openControl({ data });
    const { id, token } = await first.createToken({ kind: 'agent', agent: 'kiosk', tags: ['a'] });
    await expect(first.createToken({ kind: 'agent' })).rejects.toThrow(/invalid: agent/);
    await first.close();
    const lines = readFileSync(join(data, 'audit.log'), 'utf8').trim().split('\n');
    expect(JSON.parse(lines[1])).toMatchObject({ actor: { via: 'program' }, token: id });

    const second = await openControl({ data });
    const { addAgent, addClient } = operate((await second.listen(0)).url, first.adminToken);
    await addAgent('kiosk', { token });
    expect(await (await addClient()).agents()).toMatchObject([{ id: 'kiosk', tags: ['a'] }]);
  });

  it.each([
    [{ data: undefined }, 'data must be'],
    [{ audit: 1 }, 'audit must be'],
    [{ log: {} }, 'log.debug must be'],
    [{ adminToken: 12 }, 'admin token'],
    [{ tls: {} }, 'certificate'],
    [{ cluster: {} }, 'cluster.redis'],
  ])('refuses %o, and leaves the folder free', async (options, text) => {
    const data = tempFolder();
    await expect(createControlPlane({ data, ...options })).rejects.toMatchObject(invalid(text));
    expect((await openControl({ data, adminToken: 'mine' })).adminToken).toBe('mine');
  });

  it('refuses a wrong server or prefix, and new work after close', async () => {
    const control = await openControl();
    expect(() => control.attach(() => {}, { prefix: '/a' })).toThrow('an http.Server');
    for (const prefix of [undefined, '', '/', 'a', '/a?b', '/a//b', '/a/..', '/a b']) {
      expect(() => control.attach(createServer(), { prefix })).toThrow('prefix must be');
    }
    await expect(control.listen(0, '')).rejects.toMatchObject(invalid('the host'));
    await control.close();
    expect(() => control.attach(createServer(), { prefix: '/a' })).toThrow('shutting down');
    await expect(control.listen(0)).rejects.toThrow('shutting down');
    await expect(control.createToken({ kind: 'admin' })).rejects.toThrow('shutting down');
  });

  it.each(['authenticate', 'store', 'admintoken'])('warns of the option %s', async (name) => {
    const warned = once(process, 'warning');
    await openControl({ [name]: 1 });
    expect((await warned)[0].message).toContain(`createControlPlane() has no option "${name}"`);
  });

  it("prints nothing, changes neither the process nor the host's graphql, and lets it exit", async () => {
    const script = `
      import assert from 'node:assert';
      const state = () => [{ ...process.env }, process.eventNames().map((n) => process.listeners(n))];
      const before = state();
      const { createControlPlane } = await import('backdial/control');
      const control = await createControlPlane({ data: process.argv[1] });
      await control.listen(0);
      assert.deepStrictEqual(state(), before);
      const { isObjectType } = await import('graphql');
      assert.throws(() => isObjectType({ [Symbol.toStringTag]: 'GraphQLObjectType' }), /another module/);
      await control.close();`;
    const args = ['--input-type=module', '-e', script, tempFolder()];
    const env = { ...process.env, NODE_ENV: 'development' };
    const output = await promisify(execFile)(process.execPath, args, { env });
    expect(output).toEqual({ stdout: '', stderr: '' });
  });
});
