import { dialAndListen } from 'backdial';
import { describe, expect, it } from 'vitest';
import { FileStore } from '../../dist/control/store/file-store.js';
import { newToken } from '../../dist/protocol/token.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

/** Resolves with 'admitted', or with the error. */
async function attempt(url, id, token, credential) {
  const headers = credential ? { 'Backdial-Credential': credential } : {};
  try {
    await (await dialAndListen(url, { id, token, headers })).close();
    return 'admitted';
  } catch (error) {
    return error;
  }
}

async function withTicket(fields, options) {
  const fleet = await startFleet(options);
  const ticket = await fleet.createToken({ kind: 'enroll', tags: ['lobby'], ...fields });
  const enrol = (id, credential = newToken('bd')) =>
    attempt(fleet.url, id, ticket.token, credential);
  return { ...fleet, ticket, enrol };
}

async function usesOf({ api }, ticket) {
  return (await api('GET', '/v1/tokens')).body.tokens.find(({ id }) => id === ticket.id).used;
}

describe('enrolment', () => {
  it('gives a device its tags and its own credential, which outlives the shared token', async () => {
    const { enrol, url, api, ticket } = await withTicket();
    const credential = newToken('bd');
    expect(await enrol('kiosk', credential)).toBe('admitted');
    await api('DELETE', `/v1/tokens/${ticket.id}`);
    expect(await attempt(url, 'kiosk', credential)).toBe('admitted');
    expect(await enrol('kiosk', credential)).toBe('admitted');
    expect(await enrol('other', credential)).toMatchObject({ code: 'FORBIDDEN' });
    const { code, details } = await enrol('other');
    expect([code, details]).toEqual(['UNAUTHORIZED', undefined]);
    expect((await api('GET', '/v1/agents')).body.agents).toMatchObject([
      { id: 'kiosk', tags: ['lobby'] },
    ]);
  });

  it('spends one use however often a device asks', async () => {
    const fleet = await withTicket({ uses: 5 });
    const credential = newToken('bd');
    await Promise.all([1, 2, 3].map(() => fleet.enrol('kiosk', credential)));
    await fleet.enrol('kiosk', credential);
    expect(await usesOf(fleet, fleet.ticket)).toBe(1);
  });

  it('admits no more devices than it has uses, even all at once', async () => {
    const { enrol } = await withTicket({ uses: 3 });
    const outcomes = await Promise.all(Array.from({ length: 12 }, (_, i) => enrol(`kiosk-${i}`)));
    expect(outcomes.filter((outcome) => outcome === 'admitted')).toHaveLength(3);
    expect(outcomes.find((outcome) => outcome.code).message).toMatch(/used up/);
  });

  it('cannot take over an id, and spends nothing trying', async () => {
    const fleet = await withTicket();
    await fleet.createToken({ kind: 'agent', agent: 'by-hand' });
    const rival = await fleet.createToken({ kind: 'enroll' });
    const race = await Promise.all([
      fleet.enrol('kiosk'),
      attempt(fleet.url, 'kiosk', rival.token, newToken('bd')),
    ]);
    expect(race.map((outcome) => outcome.code ?? outcome).sort()).toEqual([
      'FORBIDDEN',
      'admitted',
    ]);
    expect((await fleet.enrol('by-hand')).message).toMatch(/"by-hand" is taken/);
    expect((await usesOf(fleet, fleet.ticket)) + (await usesOf(fleet, rival))).toBe(1);
  });

  it('lets a forgotten device start over with a new credential, and not with its old one', async () => {
    const { enrol, api } = await withTicket();
    const credential = newToken('bd');
    await enrol('kiosk', credential);
    await api('DELETE', '/v1/agents/kiosk');
    expect(await enrol('kiosk', credential)).toMatchObject({ details: { revoked: true } });
    expect(await enrol('kiosk')).toBe('admitted');
  });

  it('refuses an expired token, a bad id, and a credential that is missing or borrowed', async () => {
    const fleet = await withTicket();
    const { enrol, url, createToken, admin, api } = fleet;
    const old = await createToken({ kind: 'enroll', expiresIn: 1 });
    await expect.poll(() => Date.now()).toBeGreaterThan(Date.parse(old.expiresAt));
    expect((await attempt(url, 'a', old.token, newToken('bd'))).message).toMatch(/expired/);
    const refusals = [
      await enrol('..'),
      await enrol(undefined),
      await enrol('a', ''),
      await enrol('a', admin),
      await enrol('a', admin.slice(0, 20) + newToken('bd').slice(20)),
    ];
    expect(refusals.map(({ code }) => code)).toEqual(Array(5).fill('FORBIDDEN'));
    expect(await usesOf(fleet, fleet.ticket)).toBe(0);
    expect((await api('GET', '/v1/agents', { token: fleet.ticket.token })).status).toBe(403);
  });

  it.each([0, 1, 2, 3, 4])(
    'is finished after a crash that let %i writes through',
    async (writes) => {
      const data = tempFolder();
      const store = await FileStore.open(data);
      const before = await withTicket({ uses: 1 }, { data, store });
      const swap = store.swap.bind(store);
      let left = writes;
      store.swap = (...args) => (left-- > 0 ? swap(...args) : Promise.reject(new Error('crash')));
      const credential = newToken('bd');
      expect((await before.enrol('kiosk', credential)) === 'admitted').toBe(writes === 4);
      await before.control.close();

      const after = await startFleet({ data });
      expect(await attempt(after.url, 'kiosk', before.ticket.token, credential)).toBe('admitted');
      expect(await attempt(after.url, 'kiosk', credential)).toBe('admitted');
      expect(await usesOf(after, before.ticket)).toBe(1);
    },
  );
});
