import { describe, expect, it } from 'vitest';
import {
  failure,
  hangingCommand,
  next,
  readAll,
  startAgent,
  startServer,
} from '../support/link.js';
import { comeBack, echo, relayTo, startResumable, suspend } from './link.js';

/** Longer than any test, so that whatever ends a session here is not the grace. */
const LONG = { resume: { grace: 250_000 } };
const broke = async (stream) => (await failure(readAll(stream))).code;

describe('a suspended agent', () => {
  it('is offline to lists and new calls, and comes back as the same link', async () => {
    const set = await startResumable({ commands: { hello: () => 'hola' } });
    const { server, dialer, link, links, agent } = set;
    const stream = await dialer.dial();
    await suspend(set);
    expect([await server.agents(), agent.connected]).toEqual([[], false]);
    for (const each of [dialer, link]) {
      await expect(each.call('hello')).rejects.toMatchObject({ code: 'AGENT_OFFLINE' });
    }
    const waiting = dialer.call('hello', null, { wait: 20_000 });
    comeBack(set);
    expect([await waiting, await echo(stream, 'one'), await link.call('hello')]).toEqual([
      'hola',
      'one',
      'hola',
    ]);
    expect([links.length, agent.connected]).toEqual([1, true]);
  });

  it('has its new address and tags when it comes back', async () => {
    const headers = { 'X-Forwarded-For': '192.0.2.1', Tags: 'wifi' };
    const set = await startResumable({ headers: () => headers }, { trustProxy: ['127.0.0.1'] });
    const stream = await set.dialer.dial();
    Object.assign(headers, { 'X-Forwarded-For': '192.0.2.2', Tags: 'lte' });
    set.relay.cut();
    await echo(stream, 'one');
    expect([set.link.remoteAddress, set.link.tags]).toEqual(['192.0.2.2', ['lte']]);
  });

  it('loses its streams at both ends when the grace is over, and starts a new session', async () => {
    const hang = hangingCommand();
    const set = await startResumable({ resume: { grace: 500 }, commands: { hang } });
    const call = failure(set.dialer.call('hang'));
    const stream = await set.dialer.dial();
    await echo(stream, 'one');
    stream.write(Buffer.alloc(200_000));
    await suspend(set);
    expect([await broke(stream), (await call).code]).toEqual(['LINK_CLOSED', 'LINK_CLOSED']);
    await expect.poll(() => hang.signals[0].aborted).toBe(true);
    await set.link.closed;
    expect([set.server.resumptions.suspended, set.server.registry.links()]).toEqual([0, []]);
    comeBack(set);
    await expect.poll(() => set.links.length).toBe(2);
  });

  it('gets no more grace than the server grants', async () => {
    const set = await startResumable(LONG, { resume: { grace: 300 } });
    await suspend(set);
    expect((await set.link.closed).message).toContain('not resumed within 300 ms');
    await expect.poll(() => set.ended.length).toBe(1);
  });

  it.each([
    ['is replaced', ({ url }) => startAgent(url)],
    ['is kicked', ({ server }) => server.directory.kick('device', 'kicked')],
    ['has its link closed', ({ link }) => link.close()],
  ])('ends at once, and cannot resume, if it %s', async (_what, end) => {
    const set = await startResumable(LONG);
    const stream = await set.dialer.dial();
    await suspend(set);
    await end(set);
    expect(await broke(stream)).toBe('LINK_CLOSED');
    comeBack(set);
    await expect.poll(() => set.ended[0]?.message).toContain('no longer has its session');
    expect(set.resumed).toEqual([]);
  });

  it('is not waited for by a server that closes', async () => {
    const set = await startResumable(LONG);
    const stream = await set.dialer.dial();
    await suspend(set);
    await set.server.close({ timeout: 250_000 });
    expect(await broke(stream)).toBe('LINK_CLOSED');
  });

  it('is ended, oldest first, past limits.suspendedLinks', async () => {
    const set = await startResumable(LONG, { limits: { suspendedLinks: 1 } });
    const relay = await relayTo(set.url);
    const agent = await startAgent(relay.url, { ...LONG, id: 'second' });
    await suspend(set);
    await suspend({ ...set, relay, agent });
    expect((await set.link.closed).message).toContain('limits.suspendedLinks');
    comeBack({ relay });
    await next(agent, 'resume');
  });
});

describe('nobody waits out the grace', () => {
  it.each(['close', 'destroy'])('after %s() on the agent', async (how) => {
    const { agent, link } = await startResumable(LONG);
    await agent[how]();
    expect((await link.closed).message).toBe('the agent has stopped');
  });

  it.each(['close', 'destroy'])('after %s() on the server', async (how) => {
    const { server, ended } = await startResumable(LONG);
    await server[how]();
    await expect.poll(() => ended.length).toBe(1);
  });

  it('when a link is cut while it drains', async () => {
    const hang = hangingCommand();
    const { server, relay, dialer, ended } = await startResumable({ ...LONG, commands: { hang } });
    const call = failure(dialer.call('hang'));
    await expect.poll(() => hang.signals.length).toBe(1);
    const closing = server.close({ timeout: 250_000 });
    await expect.poll(() => ended.length).toBe(1);
    relay.cut();
    await closing;
    expect((await call).code).toBe('LINK_CLOSED');
    await expect.poll(() => hang.signals[0].aborted).toBe(true);
  });

  it('when the server has restarted', async () => {
    const hang = hangingCommand();
    const set = await startResumable({ ...LONG, commands: { hang } });
    set.dialer.call('hang').catch(() => {});
    await expect.poll(() => hang.signals.length).toBe(1);
    const { server, port } = await startServer();
    set.relay.set({ port });
    set.relay.cut();
    await next(server, 'agent');
    expect(hang.signals[0].reason.code).toBe('LINK_CLOSED');
  });

  it('when the token is refused', async () => {
    let good = true;
    const set = await startResumable(LONG, { authenticate: () => good && { id: 'device' } });
    good = false;
    set.relay.cut();
    await expect.poll(() => set.ended[0]?.code).toBe('UNAUTHORIZED');
  });
});

it.each([
  ['the agent does not ask', { resume: undefined }, {}],
  ['the server does not agree', {}, { resume: false }],
])('a cut breaks streams as ever if %s', async (_why, agentOptions, serverOptions) => {
  const { dialer, relay } = await startResumable(agentOptions, serverOptions);
  const stream = await dialer.dial();
  await echo(stream, 'one');
  relay.cut();
  expect(await broke(stream)).toBe('LINK_CLOSED');
});
