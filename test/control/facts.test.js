import { writeFileSync } from 'node:fs';
import { arch, hostname, uptime } from 'node:os';
import { join } from 'node:path';
import { createServer } from 'backdial';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { FileStore } from '../../dist/control/store/file-store.js';
import { runCli, startCliAgent } from '../support/cli.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { linesOf, startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { admitAll, startAgent } from '../support/link.js';
import { startNginx } from '../support/nginx.js';
import { startRedis } from '../support/redis.js';
import { describeWithRelease, importRelease } from '../support/release.js';
import { describeWith } from '../support/system.js';

const facts = { site: 'Lisboa é', rack: '7' };
const TOO_MANY = Object.fromEntries(
  Array.from({ length: 500 }, (_, n) => [`f${n}`, 'x'.repeat(1000)]),
);

const list = async ({ api }, query = '') => (await api('GET', `/v1/agents${query}`)).body.agents;
const factsOn = async (fleet) => (await list(fleet))[0]?.facts;
const tokenFor = async (fleet) =>
  (await fleet.createToken({ kind: 'agent', agent: 'kiosk' })).token;

/** Keeps process warnings out of the output, and returns a function that lists them. */
function catchWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message);
}

describe('facts', () => {
  it('are shown online, offline and after a restart, until the device is forgotten', async () => {
    const first = await startFleet();
    const agent = await first.addAgent('kiosk', { facts });
    expect((await first.api('GET', '/v1/agents/kiosk')).body.facts).toEqual(facts);
    await agent.close();
    await first.control.close();

    const second = await startFleet({ data: first.data });
    const client = await second.addClient();
    expect(await client.agents({ offline: true })).toMatchObject([{ online: false, facts }]);
    await second.api('DELETE', '/v1/agents/kiosk');
    await tokenFor(second);
    expect(await list(second)).toEqual([{ id: 'kiosk', tags: [], online: false }]);
  });

  it('do not bring back a device that is forgotten before they are stored', async () => {
    const first = await startFleet();
    await first.addAgent('kiosk', { facts });
    await first.api('DELETE', '/v1/agents/kiosk');
    await first.control.close();
    expect(await list(await startFleet({ data: first.data }))).toEqual([]);
  });

  it('come with the connect event, and are those of the latest link', async () => {
    const fleet = await startFleet();
    const token = await tokenFor(fleet);
    const events = linesOf(await fleet.request('GET', '/v1/events'));
    const agent = await fleet.addAgent('kiosk', { token, facts: () => facts });
    expect((await events.next()).value).toMatchObject({ type: 'connect', agent: { facts } });
    await agent.close();
    await fleet.addAgent('kiosk', { token });
    expect(await factsOn(fleet)).toBeUndefined();
  });

  it('are found by value, or by name and value', async () => {
    const fleet = await startFleet();
    await fleet.addAgent('kiosk', { facts });
    await fleet.addAgent('other', { facts: { site: 'porto', twin: 'lisboa' } });
    const found = async (text) => (await list(fleet, `?search=${text}`)).map(({ id }) => id);
    expect(await found('LISB')).toEqual(['kiosk', 'other']);
    expect(await found('site%3Dlisb')).toEqual(['kiosk']);
    expect(await found('site')).toEqual([]);
  });

  it('cause no write when they are unchanged', async () => {
    const first = await startFleet();
    const token = await tokenFor(first);
    await (await first.addAgent('kiosk', { token, facts })).close();
    await first.control.close();
    const store = await FileStore.open(first.data);
    const swap = vi.spyOn(store, 'swap');
    const second = await startFleet({ data: first.data, store });
    await second.addAgent('kiosk', { token, facts: { rack: '7', site: facts.site } });
    await second.control.close({ timeout: 0 });
    expect(swap.mock.calls.filter(([kind]) => kind === 'devices')).toEqual([]);
  });

  it('are cut to the limits, with a warning', async () => {
    const [fleet, warnings] = [await startFleet(), catchWarnings()];
    const odd = { 'a b': 'x', count: 7, constructor: 'ok', cut: `x${'😀'.repeat(200)}` };
    await fleet.addAgent('kiosk', { facts: odd });
    expect(await factsOn(fleet)).toEqual({ constructor: 'ok', cut: `x${'😀'.repeat(127)}\ufffd` });
    expect(warnings()).toEqual([
      expect.stringContaining('"a b" is left out'),
      'the fact "count" is left out: its value must be a string',
      'the fact "cut" is cut to 256 characters',
    ]);
  });

  it.each([
    ['text', 'site=lisbon'],
    ['a function that throws', () => JSON.parse('{')],
    ['a function that rejects', () => Promise.reject(new Error('no'))],
  ])('do not keep an agent from linking when they are %s', async (_, facts) => {
    const [fleet, warnings] = [await startFleet(), catchWarnings()];
    await fleet.addAgent('kiosk', { facts });
    expect(await factsOn(fleet)).toBeUndefined();
    expect(warnings()).toEqual([expect.stringContaining('no facts are reported')]);
  });

  it('are left out for a server that takes only small headers', async () => {
    catchWarnings();
    const server = createServer({ authenticate: admitAll, limits: { headerBytes: 1024 } });
    onTestFinished(() => server.destroy());
    await startAgent((await server.listen(0)).url, { id: 'kiosk', facts: TOO_MANY });
    expect(await server.agents()).toMatchObject([{ id: 'kiosk' }]);
  });

  it('of backdial agent describe the machine, and bad ones only warn', async () => {
    const [fleet, cwd] = [await startFleet(), tempFolder()];
    writeFileSync(join(cwd, 'a.yaml'), 'facts:\n  floor: 3\n  list: [a, b]\n  "a b": c\n');
    const words = [fleet.url, '--id', 'kiosk', '--config', 'a.yaml', '--fact', 'site=lisbon'];
    const agent = await startCliAgent(words, {
      cwd,
      env: { BACKDIAL_TOKEN: await tokenFor(fleet) },
    });
    expect(agent.stderr).toContain('this fact is left out');
    expect(agent.stderr).toContain('a name is a letter');
    const got = await factsOn(fleet);
    expect(got).toMatchObject({ hostname: hostname(), arch: arch(), floor: '3', site: 'lisbon' });
    expect(Math.abs(Date.now() - uptime() * 1000 - Date.parse(got.bootedAt))).toBeLessThan(60_000);
    const env = { BACKDIAL_SERVER: fleet.url, BACKDIAL_TOKEN: fleet.admin };
    const { stdout } = await runCli(['agents', 'kiosk'], { env });
    expect(stdout).toMatch(/^facts:\n {2}hostname .*\n {2}os +\w+ [^]*^ {2}site +lisbon$/m);
  });

  it('follow a reload, on the same link', async () => {
    const [fleet, file] = [await startFleet(), join(tempFolder(), 'a.yaml')];
    writeFileSync(file, 'facts: { site: lisbon, floor: 3 }');
    const env = { BACKDIAL_TOKEN: await tokenFor(fleet) };
    const agent = await startCliAgent([fleet.url, '--id', 'kiosk', '--config', file], { env });
    const events = linesOf(await fleet.request('GET', '/v1/events'));
    writeFileSync(file, 'facts: { site: porto }');
    agent.child.kill('SIGHUP');
    const { value } = await events.next();
    expect(value).toMatchObject({ type: 'facts', agent: { facts: { site: 'porto' } } });
    expect(await factsOn(fleet)).not.toHaveProperty('floor');
    expect(fleet.logged.filter(({ message }) => message === 'agent connected')).toHaveLength(1);
  });
});

describeWith(['nginx'], 'facts behind nginx', () => {
  it.each([
    ['its default limits', '', 11],
    ['small limits', 'large_client_header_buffers 2 1k;', 0],
  ])('let an agent link with %s', async (_, setting, count) => {
    catchWarnings();
    const fleet = await startFleet();
    const { url } = await startNginx({
      site: (port) => `${setting} server { listen 127.0.0.1:${port}; location / {
        proxy_pass ${fleet.http}; proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; } }`,
    });
    await fleet.addAgent('kiosk', { url, facts: TOO_MANY });
    expect(Object.keys((await factsOn(fleet)) ?? {})).toHaveLength(count);
  });
});

describeWith(['redis-server'], 'facts in a cluster', () => {
  it('reach every node, with an event that GraphQL does not get', async () => {
    const [, a, b] = await startCluster(startFullNode, 2);
    const token = await tokenFor(b);
    const events = linesOf(await b.request('GET', '/v1/events'));
    const subscription = await b.request('POST', '/graphql', {
      json: { query: 'subscription { agentEvents { type } }' },
      headers: { accept: 'text/event-stream', 'content-type': 'application/json' },
    });
    const agent = await a.addAgent('kiosk', { token, facts });
    let event;
    do event = (await events.next()).value;
    while (event.type !== 'facts');
    expect(event.agent.facts).toEqual(facts);
    await agent.close();
    let text = '';
    for await (const part of subscription.body.pipeThrough(new TextDecoderStream())) {
      if (/DISCONNECT|errors/.test((text += part))) break;
    }
    expect(text.match(/"type":"\w+"|errors/g)).toEqual(['"type":"CONNECT"', '"type":"DISCONNECT"']);
    expect(await list(b)).toMatchObject([{ online: false, facts }]);
  });

  it('are moved by backdial store', async () => {
    const [redis, fleet] = await Promise.all([startRedis(), startFleet()]);
    await (await fleet.addAgent('kiosk', { facts })).close();
    await fleet.control.close();
    await runCli(['store', 'import', '--data', fleet.data, '--redis', redis.url]);
    expect(await factsOn(await startFullNode(redis.url))).toEqual(facts);
  });
});

describeWithRelease('facts and release 0.1.0', () => {
  it('do not keep an agent from linking to its server', async () => {
    catchWarnings();
    const server = (await importRelease()).createServer({ authenticate: admitAll });
    onTestFinished(() => server.destroy());
    const agent = await startAgent((await server.listen(0)).url, { id: 'kiosk', facts: TOO_MANY });
    const linked = await server.agents();
    agent.signalFacts();
    for (let n = 0; n < 2; n++) await server.dialer('kiosk').ping();
    expect(await server.agents()).toMatchObject([{ connectedAt: linked[0].connectedAt }]);
  });

  it('are absent for its agent', async () => {
    const fleet = await startFleet();
    const token = await tokenFor(fleet);
    const agent = (await importRelease()).createAgent({ url: fleet.url, token });
    onTestFinished(() => agent.destroy());
    await agent.start();
    expect((await list(fleet))[0]).toMatchObject({ online: true });
    expect(await factsOn(fleet)).toBeUndefined();
  });
});
