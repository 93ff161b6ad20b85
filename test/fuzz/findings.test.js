// Inputs that the fuzzers found in flags and options. Those on the wire are with their parsers' tests.
import { describe, expect, it } from 'vitest';
import { parseTcpAddress } from '../../dist/base/address.js';
import { duration, limits, size } from '../../dist/cli/options/quantities.js';
import { parseServerUrl } from '../../dist/net/server-url.js';
import { OriginPolicy } from '../../dist/server/origin.js';

const place = { name: '--flag', folder: '/' };

describe('what a person writes', () => {
  it.each(['user:s3cret@hub:9090', 'wss:/user:s3cret/@', 'ftp://user:s3cret\n@hub'])(
    'as the address %j is refused without its password',
    (text) => expect(() => parseServerUrl(text)).toThrow(/^(?!.*s3cret).* is not a server address/),
  );

  it.each(['[fffe80::1]:80', '[:]:80', '[10.0.0.1]:80'])('as %s is not taken for IPv6', (text) => {
    expect(() => parseTcpAddress(text)).toThrow(/is not an address/);
  });

  it('as a fraction of a unit of time is exact, and only a true remainder rounds up', () => {
    const written = ['2.007s', '79.537d', '0.0001ms'];
    expect(written.map((text) => duration(text, place))).toEqual([2007, 6_871_996_800, 1]);
  });

  it('as a size is refused where a number cannot hold it', () => {
    expect(() => size('9'.repeat(400), place)).toThrow(/too large/);
  });

  it('comes back in a message with its control characters escaped', () => {
    expect(() => limits('\x1b[2J=1', place)).toThrow('--flag \\u001b[2J: ');
    expect(() => new OriginPolicy(['\u202e'])).toThrow("not '\\u202e'");
  });
});
