import { describe, expect, it } from 'vitest';
import { newToken } from '../../dist/protocol/token.js';
import { startFleet } from '../support/control.js';
import { failure, next } from '../support/link.js';
import { everyWay, offer, tryEveryWay } from './ways-in.js';

async function startWithDevice() {
  const fleet = await startFleet();
  const issued = await fleet.createToken({ kind: 'agent', agent: 'kiosk', tags: ['lobby'] });
  const device = await fleet.addAgent('kiosk', { token: issued.token, ...offer() });
  const enrol = (id, token) =>
    fleet.addAgent(id, { token, headers: { 'Backdial-Credential': newToken('bd') } });
  return { ...fleet, device, enrol, token: issued.token, tokenId: issued.id };
}

describe('A stolen device token', () => {
  it("can take the device's place, and get the calls meant for it", async () => {
    const { device, token, addAgent, api, logged } = await startWithDevice();
    const ousted = next(device, 'disconnect');
    await addAgent('kiosk', { token, commands: { status: (input) => `stole ${input}` } });
    expect((await ousted).code).toBe('REPLACED');
    const answer = await api('POST', '/v1/agents/kiosk/commands/status', { json: 'the input' });
    expect(answer.body).toBe('stole the input');
    const arrivals = logged.filter(({ message }) => message === 'agent connected');
    expect(arrivals).toMatchObject([{ address: '127.0.0.1' }, { address: '127.0.0.1' }]);
  });

  it('cannot connect under another id, or choose its tags', async () => {
    const { token, addAgent, api } = await startWithDevice();
    expect((await failure(addAgent('vault', { token }))).code).toBe('FORBIDDEN');
    await addAgent('kiosk', { token, headers: { Tags: 'vault', 'Backdial-Tags': 'vault' } });
    expect((await api('GET', '/v1/agents')).body.agents).toMatchObject([
      { id: 'kiosk', tags: ['lobby'] },
    ]);
  });

  it("cannot use the HTTP API, the gateway, GraphQL or an operator's link", async () => {
    const fleet = await startWithDevice();
    expect(await tryEveryWay(fleet, fleet.admin, 'kiosk')).toEqual(everyWay('ok'));
    expect(await tryEveryWay(fleet, fleet.token, 'kiosk')).toEqual(everyWay('FORBIDDEN'));
  });

  it('cannot keep or regain its link once the token is revoked', async () => {
    const { token, tokenId, addAgent, api } = await startWithDevice();
    const ended = next(await addAgent('kiosk', { token }), 'disconnect');
    await api('DELETE', `/v1/tokens/${tokenId}`);
    expect((await ended).code).toBe('UNAUTHORIZED');
    expect((await failure(addAgent('kiosk', { token }))).code).toBe('UNAUTHORIZED');
  });

  it('can, with an enrolment token, add devices with its tags, up to its uses', async () => {
    const { createToken, enrol, api, audited } = await startWithDevice();
    const { token } = await createToken({ kind: 'enroll', tags: ['lobby'], uses: 1 });
    await enrol('intruder', token);
    expect((await api('GET', '/v1/agents/intruder')).body.tags).toEqual(['lobby']);
    expect((await failure(enrol('second', token))).message).toContain('used up');
    expect(audited().at(-1)).toMatchObject({ action: 'enroll', agent: 'intruder' });
  });

  it('cannot, with an enrolment token, take an id that exists', async () => {
    const { createToken, enrol, device } = await startWithDevice();
    const { token } = await createToken({ kind: 'enroll' });
    expect((await failure(enrol('kiosk', token))).code).toBe('FORBIDDEN');
    await device.close();
    expect((await failure(enrol('kiosk', token))).code).toBe('FORBIDDEN');
  });
});
