import { once } from 'node:events';
import { readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { dialAndListen } from 'backdial';
import { describe, expect, it } from 'vitest';
import { newToken, tokenIdOf } from '../../dist/protocol/token.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

const refusalOf = (url, options) => dialAndListen(url, options).catch((error) => error);

describe('the admin token', () => {
  it('is written on the first start with mode 0600, and kept on the next', async () => {
    const first = await startFleet();
    expect(first.control.adminTokenFile.created).toBe(true);
    expect(statSync(join(first.data, 'admin.token')).mode & 0o777).toBe(0o600);
    await first.control.close();
    const second = await startFleet({ data: first.data });
    expect([second.admin, second.control.adminTokenFile.created]).toEqual([first.admin, false]);
  });

  it('is replaced on the start after it was revoked, or its file removed', async () => {
    const first = await startFleet();
    const { body: me } = await first.api('GET', '/v1/me');
    await first.api('DELETE', `/v1/tokens/${me.id}`);
    await first.control.close();
    const second = await startFleet({ data: first.data });
    expect((await second.api('GET', '/v1/me', { token: first.admin })).status).toBe(401);
    await second.control.close();
    rmSync(join(first.data, 'admin.token'));
    expect((await (await startFleet({ data: first.data })).api('GET', '/v1/me')).status).toBe(200);
  });

  it('is audited when it was in its file before the store knew it', async () => {
    const [data, token] = [tempFolder(), newToken('bd')];
    writeFileSync(join(data, 'admin.token'), token);
    const { audited, admin } = await startFleet({ data });
    expect(admin).toBe(token);
    expect(audited()).toMatchObject([{ action: 'token.create', token: tokenIdOf(token) }]);
  });

  it('gives way to one that the server is given, which is not stored', async () => {
    const first = await startFleet();
    await first.control.close();
    const given = await startFleet({ data: first.data, adminToken: 'given-to-the-server' });
    expect((await given.api('GET', '/v1/me')).body.kind).toBe('admin');
    expect((await given.api('GET', '/v1/me', { token: first.admin })).status).toBe(401);
    expect(await refusalOf(given.url, { token: given.admin })).toMatchObject({ code: 'FORBIDDEN' });
    await given.control.close();
    const last = await startFleet({ data: first.data });
    expect((await last.api('GET', '/v1/me', { token: given.admin })).status).toBe(401);
  });

  it('is not overwritten when its file holds something else', async () => {
    const { control, data } = await startFleet();
    await control.close();
    writeFileSync(join(data, 'admin.token'), 'my notes');
    await expect(startFleet({ data })).rejects.toThrow(/admin\.token does not hold a token/);
    expect(readFileSync(join(data, 'admin.token'), 'utf8')).toBe('my notes');
  });
});

describe('tokens', () => {
  it('are stored only as hashes, and listed without them', async () => {
    const { api, createToken, data } = await startFleet();
    const { token, id } = await createToken({ kind: 'agent', agent: 'kiosk', tags: ['lobby'] });
    const files = readdirSync(data, { recursive: true }).map((name) => join(data, name));
    const stored = files.filter((path) => statSync(path).isFile()).map((p) => readFileSync(p));
    expect(stored.join()).toContain(id);
    expect(stored.join()).not.toContain(token.slice(-43));
    expect((await api('GET', '/v1/tokens')).body.tokens).toContainEqual({
      id,
      kind: 'agent',
      agent: 'kiosk',
      tags: ['lobby'],
      createdAt: expect.any(String),
    });
  });

  it('are listed in pages, revoked ones only on request', async () => {
    const { api, createToken } = await startFleet({ adminToken: 'admin' });
    const ids = [];
    for (let i = 0; i < 3; i++) ids.push((await createToken({ kind: 'operator' })).id);
    const list = async (query) => (await api('GET', `/v1/tokens?${query}`)).body;
    const first = await list('limit=2');
    const second = await list(`limit=2&after=${first.next}`);
    expect([...first.tokens, ...second.tokens].map(({ id }) => id)).toEqual(ids.sort());
    expect(second.next).toBeNull();
    await api('DELETE', `/v1/tokens/${ids[0]}`);
    expect((await list('')).tokens).toHaveLength(2);
    expect((await list('revoked=true')).tokens).toHaveLength(3);
  });

  it.each([
    [{}, /kind/],
    [{ kind: 'agent' }, /agent/],
    [{ kind: 'agent', agent: '..' }, /cannot be/],
    [{ kind: 'agent', agent: 'a\u001b[2J' }, /printable ASCII/],
    [{ kind: 'agent', agent: 'a'.repeat(300) }, /idLength/],
    [{ kind: 'operator', tag: ['typo'] }, /tag/],
    [{ kind: 'operator', tags: ['a\nb'] }, /control characters/],
    [{ kind: 'operator', tags: [] }, /tags: .*leave it out/],
    [{ kind: 'enroll', uses: 0 }, /uses/],
    [{ kind: 'admin', expiresIn: 1e300 }, /expiresIn/],
  ])('are refused for request %# with its cause', async (json, cause) => {
    const { api } = await startFleet();
    const { status, body } = await api('POST', '/v1/tokens', { json });
    expect(Math.floor(status / 100)).toBe(4);
    expect(body.error.message).toMatch(cause);
  });

  it('do not echo a secret that was given in place of an id', async () => {
    const { api, admin } = await startFleet();
    const { status, body } = await api('DELETE', `/v1/tokens/${admin}`);
    expect(status).toBe(404);
    expect(body.error.message).not.toContain(admin.slice(-43));
  });
});

describe("an agent's token", () => {
  it('opens its own link, and nothing else', async () => {
    const { url, api, createToken, addClient, admin } = await startFleet();
    const { token } = await createToken({ kind: 'agent', agent: 'kiosk' });
    const wrongSecret = token.slice(0, -1) + (token.endsWith('A') ? 'B' : 'A');
    expect(await refusalOf(url, { token, id: 'other' })).toMatchObject({ code: 'FORBIDDEN' });
    expect(await refusalOf(url, { token: wrongSecret })).toMatchObject({ code: 'UNAUTHORIZED' });
    expect(await refusalOf(url, { id: 'kiosk' })).toMatchObject({ code: 'UNAUTHORIZED' });
    expect(await refusalOf(url, { token: admin })).toMatchObject({ code: 'FORBIDDEN' });
    expect((await api('GET', '/v1/agents', { token })).status).toBe(403);
    await expect(addClient(token)).rejects.toMatchObject({ code: 'FORBIDDEN' });
  });

  it('keeps the tags of its device when it is made without any', async () => {
    const { api, createToken } = await startFleet();
    await createToken({ kind: 'agent', agent: 'kiosk', tags: ['lobby'] });
    await createToken({ kind: 'agent', agent: 'kiosk' });
    expect((await api('GET', '/v1/agents/kiosk')).body.tags).toEqual(['lobby']);
  });

  it('when revoked during a transfer, ends the link and its streams, and is refused', async () => {
    const { api, createToken, addAgent, addClient } = await startFleet();
    const { id, token } = await createToken({ kind: 'agent', agent: 'kiosk' });
    const agent = await addAgent('kiosk', { token, onStream: (stream) => stream.write('part') });
    const stream = await (await addClient()).dialer('kiosk').dial();
    await once(stream, 'readable');
    const retries = [];
    agent.on('retry', ({ error }) => retries.push(error.message));
    const transfer = text(stream).catch((error) => error.code);
    await api('DELETE', `/v1/tokens/${id}`);
    expect(await transfer).toBe('LINK_CLOSED');
    await expect.poll(() => retries[1]).toMatch(/401: the token has been revoked/);
  });

  it('ends the link when it expires', async () => {
    const { createToken, addAgent } = await startFleet();
    const { token } = await createToken({ kind: 'agent', agent: 'kiosk', expiresIn: 2000 });
    const [reason] = await once(await addAgent('kiosk', { token }), 'disconnect');
    expect(reason).toMatchObject({
      code: 'UNAUTHORIZED',
      message: expect.stringMatching(/expired/),
    });
  });
});
