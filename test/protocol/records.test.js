import { CommandError } from 'backdial';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DEFAULT_LIMITS } from '../../dist/base/limits.js';
import { parseJson } from '../../dist/protocol/json.js';
import { decodeValue, encodeValue } from '../../dist/protocol/value.js';
import { ACK, FIN, RST, SYN, WINDOW, dataFrame, frame } from '../support/frames.js';
import { failure, next, startAgent, startServer } from '../support/link.js';
import { EXTENDED, record, scriptedClient, scriptedServer } from '../support/scripted-link.js';

const seeded = (numRuns) => ({ seed: 20_240_607, numRuns });
const ECHO = record('P', { type: 'command', name: 'echo' });
const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

/** A header alone, which promises `length` bytes. */
function promising(letter, length) {
  const header = record(letter);
  header.writeUInt32BE(length, 1);
  return header;
}

/** `ask` sends each piece in a frame of its own to a real agent, and resolves with the answer. */
async function realAgent(options) {
  const { url, accepted } = await scriptedServer();
  await startAgent(url, { commands: { echo: (input) => input }, ...options });
  const { peer } = await accepted;
  let nextId = -1;
  return async (pieces, { end = true } = {}) => {
    const id = (nextId += 2);
    const last = end ? [frame(WINDOW, FIN, id)] : [];
    peer.send(
      frame(WINDOW, SYN, id, 1 << 20),
      ...pieces.map((piece) => dataFrame(id, piece)),
      ...last,
    );
    await Promise.race([peer.first({ id, flags: FIN }), peer.first({ id, flags: RST })]);
    return peer.data(id);
  };
}

/** `call` has a real server call a scripted agent, which answers with these pieces and FIN. */
async function realServer(options) {
  const { server, url } = await startServer(options);
  const admitted = next(server, 'agent');
  const { peer } = await scriptedClient(url, { DeviceId: 'device', ...EXTENDED });
  const link = await admitted;
  let nextId = -1;
  return async (pieces) => {
    const [id, called] = [(nextId += 2), link.call('echo')];
    await peer.first({ id, flags: FIN });
    const answer = pieces.map((piece) => dataFrame(id, piece));
    peer.send(frame(WINDOW, ACK, id), ...answer, frame(WINDOW, FIN, id));
    return called;
  };
}

function errorIn(answer) {
  expect(answer.toString('latin1', 0, 1)).toBe('E');
  return JSON.parse(answer.subarray(5));
}

const cutAt = (whole, points) => {
  const ends = [...points.map((at) => at % whole.length).sort((a, b) => a - b), whole.length];
  return ends.map((end, i) => whole.subarray(ends[i - 1] ?? 0, end));
};
const byteByByte = (whole) => [...whole].map((byte) => Buffer.of(byte));

describe('records to an agent', () => {
  it('read the same whole, a byte at a time, and cut at random', async () => {
    const ask = await realAgent();
    const property = fc.asyncProperty(fc.json(), fc.array(fc.nat()), async (json, points) => {
      const input = record('J', JSON.stringify(JSON.parse(json)));
      const whole = Buffer.concat([ECHO, input]);
      for (const pieces of [[whole], byteByByte(whole), cutAt(whole, points)]) {
        expect(await ask(pieces)).toEqual(input);
      }
    });
    await fc.assert(property, seeded(15));
  });

  it('may have fields in the preface that are not known', async () => {
    const preface = record('P', { type: 'command', name: 'echo', priority: { high: true } });
    expect(await (await realAgent())([preface, record('J', '1')])).toEqual(record('J', '1'));
  });

  it.each([
    ['no preface', [], 'PROTOCOL_ERROR'],
    ['half a preface', [ECHO.subarray(0, 9)], 'PROTOCOL_ERROR'],
    ['raw HTTP', ['GET / HTTP/1.1\r\n\r\n'], 'PROTOCOL_ERROR'],
    ['an empty preface', [record('P')], 'PROTOCOL_ERROR'],
    ['a preface that is not JSON', [record('P', '{')], 'PROTOCOL_ERROR'],
    ['a preface that is a list', [record('P', [])], 'PROTOCOL_ERROR'],
    ['a command with no name', [record('P', { type: 'command' })], 'PROTOCOL_ERROR'],
    ['a name that is a number', [record('P', { type: 'service', name: 22 })], 'PROTOCOL_ERROR'],
    ['a negative timeout', [record('P', { type: 'raw', timeout: -1 })], 'PROTOCOL_ERROR'],
    ['a type from the future', [record('P', { type: 'hologram' })], 'UNSUPPORTED'],
    ["a relay's type", [record('P', { type: 'ping' })], 'UNSUPPORTED'],
    ['an inherited name', [record('P', { type: 'command', name: '__proto__' })], 'UNKNOWN_COMMAND'],
    ['no input', [ECHO], 'PROTOCOL_ERROR'],
    ['half an input', [ECHO, promising('J', 9), '1'], 'PROTOCOL_ERROR'],
    ['a second preface', [ECHO, ECHO], 'PROTOCOL_ERROR'],
    ['JSON nested too deeply', [ECHO, record('J', nested(257))], 'LIMIT_EXCEEDED'],
  ])('fail that stream alone on %s', async (_what, pieces, code) => {
    const ask = await realAgent();
    expect(errorIn(await ask(pieces)).code).toBe(code);
    expect(await ask([ECHO, record('J', '1')])).toEqual(record('J', '1'));
  });

  it.each([
    ['prefaceBytes', [promising('P', 16 * 1024 + 1)]],
    ['prefaceBytes', [promising('P', 0xffff_ffff)]],
    ['inputBytes', [ECHO, promising('B', 0xffff_ffff)]],
    ['linkBufferBytes', [ECHO, promising('B', 2 << 20)]],
  ])('are refused by limits.%s at the header, before the body comes', async (limit, pieces) => {
    const ask = await realAgent({ limits: { linkBufferBytes: 1 << 20 } });
    expect(errorIn(await ask(pieces, { end: false }))).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining(`limits.${limit}`),
    });
  });

  it.each([
    ['details that are not JSON', 'no paper', 1n],
    ['details of 2 MiB', 'no paper', 'x'.repeat(2 << 20)],
    ['a message of 2 MiB', `no paper${'\0'.repeat(2 << 20)}`, undefined],
  ])('are answered within 1 MiB by an error with %s', async (_what, message, details) => {
    const echo = () => Promise.reject(new CommandError(message, { details }));
    const answer = await (await realAgent({ commands: { echo } }))([ECHO, record('J')]);
    expect(answer.length).toBeLessThanOrEqual(5 + (1 << 20));
    expect(errorIn(answer)).toEqual({
      code: 'COMMAND_FAILED',
      message: expect.stringMatching(/^no paper/),
    });
  });

  it('may fill limits.prefaceBytes exactly', async () => {
    const ask = await realAgent({ limits: { prefaceBytes: ECHO.length - 5 } });
    expect(await ask([ECHO, record('J', '1')])).toEqual(record('J', '1'));
  });
});

describe('records to a server', () => {
  it('read the same a byte at a time', async () => {
    const call = await realServer();
    const answer = Buffer.concat([record('T', 'text/plain'), record('B', 'hola')]);
    expect(await call(byteByByte(answer))).toEqual(Buffer.from('hola'));
  });

  it.each([
    ['no answer', [], 'PROTOCOL_ERROR'],
    ['half a result', [promising('B', 9), 'half'], 'PROTOCOL_ERROR'],
    ['two results', [record('J', '1'), record('J', '2')], 'PROTOCOL_ERROR'],
    ['an unknown record', [record('Z')], 'PROTOCOL_ERROR'],
    ["a relay's verdict", [record('R'), record('J', '1')], 'PROTOCOL_ERROR'],
    ['a stream that was not asked for', [record('S')], 'PROTOCOL_ERROR'],
    ['a result of 4 GiB', [promising('B', 0xffff_ffff)], 'LIMIT_EXCEEDED'],
    ['an error of 4 GiB', [promising('E', 0xffff_ffff)], 'LIMIT_EXCEEDED'],
    ['JSON nested too deeply', [record('J', nested(257))], 'LIMIT_EXCEEDED'],
    ['an error that is not an object', [record('E', 'null')], 'COMMAND_FAILED'],
    ["the server's own code", [record('E', { code: 'UNAUTHORIZED' })], 'COMMAND_FAILED'],
  ])('fail that call alone on %s', async (_what, pieces, code) => {
    const call = await realServer();
    expect((await failure(call(pieces))).code).toBe(code);
    expect(await call([record('J', '1')])).toBe(1);
  });
});

describe('values', () => {
  function roundTrip(value) {
    const { head, body = Buffer.alloc(0) } = encodeValue(value);
    const whole = Buffer.concat([head, body]);
    expect(whole.readUInt32BE(1)).toBe(whole.length - 5);
    return decodeValue(whole[0], whole, 5, whole.length, DEFAULT_LIMITS);
  }

  it.each([[undefined], [null], [0], [''], ['añ😀\ud800'], [{ a: [1] }]])('keep %o', (value) => {
    expect(roundTrip(value)).toStrictEqual(value);
  });

  it.each([0, 10, 65_536])('keep %i bytes, from a view or from an ArrayBuffer', (size) => {
    const view = new Uint8Array(size + 2).fill(7).fill(1, 1, -1).subarray(1, -1);
    for (const bytes of [view, view.slice().buffer]) {
      expect(roundTrip(bytes).equals(Buffer.alloc(size, 1))).toBe(true);
    }
  });
});

describe('JSON from a peer', () => {
  const parse = (text, jsonDepth, jsonValues = Infinity) =>
    parseJson(Buffer.from(text), { jsonDepth, jsonValues }, 'PROTOCOL_ERROR');
  const depthOf = (value) =>
    value && typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;

  it('is measured by its nesting, whatever its strings hold', () => {
    const stringUnit = fc.constantFrom(...'[]{}"\\é');
    const property = fc.property(fc.json({ stringUnit }), (json) => {
      const value = [JSON.parse(json)];
      expect(parse(`[${json}]`, depthOf(value))).toEqual(value);
      expect(() => parse(`[${json}]`, depthOf(value) - 1)).toThrow(/limits\.jsonDepth/);
    });
    fc.assert(property, seeded(300));
  });

  it('is measured by its values, whatever its strings hold', () => {
    const text = '[1,{"a":"[,{","b":null}]';
    expect(parse(text, 9, 5)).toEqual(JSON.parse(text));
    expect(() => parse(text, 9, 4)).toThrow(/limits\.jsonValues/);
  });

  it.each([0x61c, 0x200f, 0x202e, 0x2066])('cannot reorder the error with character %i', (code) => {
    expect(() => parse(String.fromCharCode(code), 9)).toThrow(/^the JSON is malformed: [ -~]+$/);
  });

  it('cannot put control characters into the error', () => {
    expect(() => parse('\x1b[2J\n', 9)).toThrow(/^the JSON is malformed: [ -~]+$/);
  });
});
