import { rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { failure } from '../support/link.js';
import { everyWay, offer, tryEveryWay } from './ways-in.js';

async function startWithOperator(scope) {
  const fleet = await startFleet();
  await fleet.addAgent('kiosk', { tags: ['lobby'], ...offer() });
  await fleet.addAgent('vault', { tags: ['vault'], ...offer() });
  const { token, id } = await fleet.createToken({ kind: 'operator', name: 'support', ...scope });
  return { ...fleet, token, tokenId: id };
}

describe('A stolen operator token', () => {
  it("can call and dial within the token's scope, and each use is audited", async () => {
    const fleet = await startWithOperator({ tags: ['lobby'] });
    expect(await tryEveryWay(fleet, fleet.token, 'kiosk')).toEqual(everyWay('ok'));
    const ways = () =>
      fleet
        .audited()
        .filter(({ actor }) => actor.name === 'support' && actor.address === '127.0.0.1')
        .map(({ actor }) => actor.via);
    await expect
      .poll(() => new Set(ways()))
      .toEqual(new Set(['http', 'gateway', 'graphql', 'link']));
  });

  it("cannot leave that scope by HTTP, the gateway, GraphQL or an operator's link", async () => {
    const fleet = await startWithOperator({ tags: ['lobby'] });
    expect(await tryEveryWay(fleet, fleet.token, 'vault')).toEqual(everyWay('FORBIDDEN'));
    for (const scope of [{ readOnly: true }, { commands: ['reboot'], services: ['ssh'] }]) {
      const { token } = await fleet.createToken({ kind: 'operator', ...scope });
      expect(await tryEveryWay(fleet, token, 'kiosk')).toEqual(everyWay('FORBIDDEN'));
    }
  });

  it('cannot list, create or revoke tokens', async () => {
    const { api, token, tokenId } = await startWithOperator();
    const answers = await Promise.all([
      api('GET', '/v1/tokens', { token }),
      api('POST', '/v1/tokens', { token, json: { kind: 'operator' } }),
      api('DELETE', `/v1/tokens/${tokenId}`, { token }),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([403, 403, 403]);
  });

  it('cannot pose as a device', async () => {
    const { addAgent, token } = await startWithOperator();
    expect((await failure(addAgent('kiosk', { token }))).code).toBe('FORBIDDEN');
  });

  it('cannot keep a stream open once the token is revoked', async () => {
    const fleet = await startWithOperator();
    const client = await fleet.addClient(fleet.token);
    const broken = failure(text(await client.dialer('kiosk').dial({ service: 'web' })));
    await fleet.api('DELETE', `/v1/tokens/${fleet.tokenId}`);
    expect((await broken).code).toBe('LINK_CLOSED');
    expect(await tryEveryWay(fleet, fleet.token, 'kiosk')).toEqual(everyWay('UNAUTHORIZED'));
  });

  it('cannot outlast its revocation because the store cannot be written', async () => {
    const fleet = await startWithOperator();
    rmSync(join(fleet.data, 'tokens'), { recursive: true });
    writeFileSync(join(fleet.data, 'tokens'), 'not a folder');
    expect((await fleet.api('DELETE', `/v1/tokens/${fleet.tokenId}`)).status).toBe(503);
    expect(await tryEveryWay(fleet, fleet.token, 'kiosk')).toEqual(everyWay('UNAUTHORIZED'));
  });

  it('can, with no scope, retag and forget devices', async () => {
    const { api, token } = await startWithOperator();
    await api('PATCH', '/v1/agents/vault', { token, json: { tags: ['lobby'] } });
    await api('DELETE', '/v1/agents/kiosk', { token });
    expect((await api('GET', '/v1/agents')).body.agents).toMatchObject([
      { id: 'vault', tags: ['lobby'] },
    ]);
  });

  it('can, with an admin token, make tokens that outlive it, and each one is logged', async () => {
    const { api, audited, token, tokenId } = await startWithOperator({ kind: 'admin' });
    const { body: spare } = await api('POST', '/v1/tokens', { token, json: { kind: 'admin' } });
    await api('DELETE', `/v1/tokens/${tokenId}`);
    expect((await api('GET', '/v1/tokens', { token: spare.token })).status).toBe(200);
    expect(audited().filter(({ actor }) => actor.token === tokenId)).toMatchObject([
      { action: 'token.create', token: spare.id },
    ]);
  });

  it('can use a published port with no token at all', async () => {
    const listen = { host: '127.0.0.1', port: 0 };
    const fleet = await startFleet({ publish: [{ listen, agent: 'kiosk', service: 'motd' }] });
    await fleet.addAgent('kiosk', { services: { motd: (stream) => stream.end('hola') } });
    expect(await text(connect(fleet.control.published[0].listen))).toBe('hola');
  });
});
