import { once } from 'node:events';
import { get } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BackdialError } from '../../dist/base/errors.js';
import { Connector } from '../../dist/link/dial/connector.js';
import { encodeRecord, recordHeader } from '../../dist/protocol/records.js';
import { startFleet } from '../support/control.js';
import { RST, SYN, WINDOW, dataFrame, frame } from '../support/frames.js';
import { collect, failure, startServer } from '../support/link.js';
import { EXTENDED, scriptedClient } from '../support/scripted-link.js';

const record = (type, text) => encodeRecord(type.charCodeAt(0), text);

/** A device that gives every stream the same answer, whatever was asked. */
async function deviceAnswering(pieces, { ends = true } = {}) {
  const { server, url } = await startServer();
  const session = await new Connector({ id: 'odd', proxy: false }).dial(new URL(url));
  onTestFinished(() => session.destroy(new BackdialError('LINK_CLOSED', 'the test is over')));
  const channel = (stream) => {
    for (const piece of pieces) stream.write(piece);
    if (ends) stream.end();
  };
  session.start({ channel });
  return server.dialer('odd');
}

describe('a device that answers', () => {
  it.each([
    ['nothing', [], 'PROTOCOL_ERROR'],
    ['half a result', [record('J', '"whole"').subarray(0, 8)], 'PROTOCOL_ERROR'],
    ['malformed JSON', [record('J', '{')], 'PROTOCOL_ERROR'],
    ['two results', [record('J', '1'), record('J', '2')], 'PROTOCOL_ERROR'],
    ['a result and then a stray byte', [record('J', '1'), Buffer.from('J')], 'PROTOCOL_ERROR'],
    ['a stream that was not asked for', [record('S')], 'PROTOCOL_ERROR'],
    ["with a relay's verdict", [record('R')], 'PROTOCOL_ERROR'],
    ['that 4 GiB will follow', [recordHeader(0x42, 2 ** 32 - 1)], 'LIMIT_EXCEEDED'],
    ['an error nested without end', [record('E', '['.repeat(9999))], 'LIMIT_EXCEEDED'],
    ['an error with no shape', [record('E', 'null')], 'COMMAND_FAILED'],
    ['that it is offline', [record('E', '{"code":"AGENT_OFFLINE"}')], 'COMMAND_FAILED'],
  ])('%s fails that call alone', async (_, pieces, code) => {
    const dialer = await deviceAnswering(pieces);
    expect((await failure(dialer.call('any'))).code).toBe(code);
    expect(await dialer.ping()).toBeGreaterThan(0);
  });

  it('and never closes is held to the deadline', async () => {
    const dialer = await deviceAnswering([record('J', '1')], { ends: false });
    expect((await failure(dialer.call('any', null, { timeout: 50 }))).code).toBe('TIMEOUT');
  });

  it('a stream with no last word has not finished it', async () => {
    const dialer = await deviceAnswering([record('S'), record('J', '1')]);
    expect((await failure(collect(dialer.subscribe('any')))).code).toBe('PROTOCOL_ERROR');
  });

  it('a dial with anything but its confirmation has reached no service', async () => {
    const dialer = await deviceAnswering([Buffer.from('SSH-2.0-OpenSSH\r\n')]);
    expect((await failure(dialer.dial({ service: 'ssh' }))).code).toBe('PROTOCOL_ERROR');
  });

  it('describe with rubbish is cut down to what is well formed', async () => {
    const commands = [7, { name: 7 }, { name: 'a', description: {}, streaming: 'yes', extra: 1 }];
    const services = Array(5000).fill({ name: 's' });
    const dialer = await deviceAnswering([record('J', JSON.stringify({ commands, services }))]);
    const description = await dialer.describe();
    expect(description.commands).toEqual([{ name: 'a', streaming: false }]);
    expect(description.services).toHaveLength(1000);
  });
});

describe('a stream that is reset right behind its confirmation', () => {
  const service = 'web';
  async function confirmAndReset(peer) {
    const { id } = await peer.first({ type: WINDOW, flags: SYN });
    peer.send(dataFrame(id, record('K')), frame(WINDOW, RST, id));
  }

  it.each([
    ['fetch', (dialer) => dialer.fetch('/', { service })],
    ['httpAgent', (d) => once(get('http://odd/', { agent: d.httpAgent({ service }) }), 'response')],
  ])('fails a request made with %s', async (_, ask) => {
    const { server, url } = await startServer();
    const { peer } = await scriptedClient(url, { ...EXTENDED, DeviceId: 'odd' });
    const failed = failure(ask(server.dialer('odd')));
    await confirmAndReset(peer);
    expect((await failed).code).toBe('STREAM_RESET');
  });

  it('fails a request through the gateway', async () => {
    const { url, api, createToken } = await startFleet();
    const { token } = await createToken({ kind: 'agent', agent: 'odd' });
    const login = { DeviceId: 'odd', Authorization: `Bearer ${token}` };
    const { peer } = await scriptedClient(url, { ...EXTENDED, ...login });
    const answer = api('GET', '/v1/agents/odd/http/web/');
    await confirmAndReset(peer);
    expect(await answer).toMatchObject({ status: 502, body: { error: { code: 'STREAM_RESET' } } });
  });
});
