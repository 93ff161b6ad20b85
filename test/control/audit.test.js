import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { CommandError, dialAndListen } from 'backdial';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { OutcomeWatcher } from '../../dist/control/operator/outcome.js';
import { encodeRecord } from '../../dist/protocol/records.js';
import { startFleet } from '../support/control.js';

async function busyFleet() {
  const fleet = await startFleet();
  await fleet.addAgent('kiosk', {
    commands: {
      echo: (input) => input,
      fail: () => Promise.reject(new CommandError('PAYLOAD')),
      async *two() {
        yield* ['PAYLOAD', 2];
      },
    },
    services: { web: (stream) => stream.resume().end('PAYLOAD') },
  });
  const scope = { commands: ['echo', 'fail', 'two'], services: ['web'] };
  const { token, id } = await fleet.createToken({
    kind: 'operator',
    name: 'night shift',
    ...scope,
  });
  const kiosk = (await fleet.addClient(token)).dialer('kiosk');
  await fleet.api('POST', '/v1/agents/kiosk/commands/echo', { token, json: 'PAYLOAD' });
  await kiosk.call('fail').catch(() => {});
  await kiosk.call('reboot').catch(() => {});
  await fleet.api('POST', '/v1/agents/absent/commands/echo', { token });
  await (await fleet.request('POST', '/v1/agents/kiosk/commands/two', { token })).text();
  await text((await kiosk.dial({ service: 'web' })).end());
  await expect.poll(() => fleet.audited().filter((line) => line.name === 'web')).toHaveLength(2);
  await fleet.api('DELETE', `/v1/tokens/${id}`);
  return { ...fleet, token, tokenId: id };
}

describe('the audit log', () => {
  it('says who did what on which device, and how it went', async () => {
    const { audited, tokenId } = await busyFleet();
    const lines = audited().filter(({ actor }) => actor.token === tokenId);
    expect(lines.map((l) => [l.actor.via, l.action, l.agent, l.name, l.outcome].join(' '))).toEqual(
      [
        'http call kiosk echo ok',
        'link call kiosk fail COMMAND_FAILED',
        'link call kiosk reboot FORBIDDEN',
        'http call absent echo AGENT_OFFLINE',
        'http call kiosk two open',
        'http call kiosk two ok',
        'link dial kiosk web open',
        'link dial kiosk web ok',
      ],
    );
    expect(lines[0]).toMatchObject({
      version: 1,
      actor: { name: 'night shift', address: '127.0.0.1' },
    });
    expect(audited().filter(({ token }) => token === tokenId)).toMatchObject([
      { action: 'token.create', grants: { kind: 'operator', services: ['web'] } },
      { action: 'token.revoke' },
    ]);
  });

  it('holds no secret and no payload, and nor does the ordinary log', async () => {
    const { audited, logged, token, admin, url } = await busyFleet();
    await dialAndListen(url, { token }).catch(() => {});
    const written = JSON.stringify([audited(), logged]);
    for (const secret of ['PAYLOAD', token.slice(-43), admin.slice(-43)]) {
      expect(written).not.toContain(secret);
    }
  });

  it('cannot be made to hold a forged line or an escape sequence', async () => {
    const { api, audited, data } = await startFleet();
    const name = '\n{"action":"forged"}\u001b[2J\u009b\u2028';
    await api('POST', `/v1/agents/kiosk/commands/${encodeURIComponent(name)}`);
    await expect.poll(() => audited().at(-1).name).toBe(name);
    expect(readFileSync(join(data, 'audit.log'), 'utf8')).toMatch(/^([ -~]+\n){2}$/);
  });

  it('starts a new file after the old one was moved', async () => {
    const { control, audited, createToken, data } = await startFleet();
    renameSync(join(data, 'audit.log'), join(data, 'audit.log.1'));
    control.reopenAudit();
    await createToken({ kind: 'admin' });
    expect(audited()).toMatchObject([{ action: 'token.create' }]);
  });

  it('finds the same outcome however the reply is cut', () => {
    const reply = (...parts) =>
      Buffer.concat(parts.map(([t, body]) => encodeRecord(t.charCodeAt(0), body)));
    const cases = [
      [reply(['R'], ['T', 'image/png'], ['B', 'E']), 'ok'],
      [reply(['R'], ['S'], ['J', '"D"'], ['E', '{"code":"TIMEOUT"}']), 'TIMEOUT'],
      [reply(['R'], ['S'], ['J', '1']), 'PROTOCOL_ERROR'],
      [reply(['E', '{"code": "AGENT_OFFLINE"}']), 'AGENT_OFFLINE'],
      [reply(['R'], ['E', '{"code":"FORBIDDEN"}']), 'COMMAND_FAILED'],
    ];
    const property = fc.property(
      fc.constantFrom(...cases),
      fc.integer({ min: 1, max: 9 }),
      ([bytes, expected], size) => {
        let outcome;
        const listener = { opened() {}, ended: (how) => (outcome = how) };
        const watcher = new OutcomeWatcher({ relayed: true }, { type: 'command' }, listener);
        for (let at = 0; at < bytes.length; at += size)
          watcher.received(bytes.subarray(at, at + size));
        watcher.closed(undefined);
        expect(outcome).toBe(expected);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});

describe('the metrics', () => {
  it('count agents, streams, bytes, outcomes, latency and refusals, with no name in a label', async () => {
    const { request, api } = await busyFleet();
    await api('GET', '/v1/agents', { token: 'wrong' });
    const page = await (await request('GET', '/metrics')).text();
    const values = Object.fromEntries(page.match(/^[^#\n].*/gm).map((line) => line.split(' ')));
    expect(values).toMatchObject({
      backdial_agents_online: '1',
      backdial_streams_open: '0',
      'backdial_calls_total{outcome="ok"}': '2',
      'backdial_calls_total{outcome="COMMAND_FAILED"}': '1',
      'backdial_dials_total{outcome="ok"}': '1',
      backdial_call_duration_seconds_count: '4',
      'backdial_refusals_total{code="UNAUTHORIZED"}': '1',
    });
    expect(Number(values['backdial_bytes_total{direction="sent"}'])).toBeGreaterThan(200);
    expect(Object.keys(values).filter((name) => !name.startsWith('backdial_'))).toEqual([]);
    expect(Object.keys(values).join()).not.toMatch(/kiosk|echo|absent|web/);
  });
});
