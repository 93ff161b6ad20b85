import { describe, expect, it } from 'vitest';
import { DEFAULT_LIMITS } from '../../dist/base/limits.js';
import { FIELDS, PrefaceReader, encodePreface } from '../../dist/protocol/preface.js';

const FIRST = {
  type: 'command',
  name: 'a',
  operation: 'a',
  path: 'a',
  timeout: 1,
  stream: true,
  caller: 'a',
  agent: 'a',
  wait: 1,
  at: 1,
};
const OTHER = {
  type: 'service',
  name: 'b',
  operation: 'b',
  path: 'b',
  timeout: 2,
  stream: false,
  caller: 'b',
  agent: 'b',
  wait: 2,
  at: 2,
};

function cross(preface) {
  let read;
  const reader = new PrefaceReader({ read() {} }, DEFAULT_LIMITS, (found) => (read = found));
  reader.data(encodePreface(preface, preface));
  return read;
}

describe('a preface', () => {
  it.each(Object.keys(FIELDS))('is not taken for the one before, if only its %s differs', (key) => {
    expect(FIRST[key]).not.toBe(OTHER[key]);
    const prefaces = [FIRST, FIRST, { ...FIRST, [key]: OTHER[key] }, FIRST];
    expect(prefaces.map(cross)).toEqual(prefaces);
  });
});
