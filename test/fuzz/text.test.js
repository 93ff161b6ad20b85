// What people write in flags, variables and config files.
import { isIP } from 'node:net';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { formatAddress, parseAddress, parseTcpAddress } from '../../dist/base/address.js';
import { OPTIONS as SERVER } from '../../dist/cli/options/server.js';
import { OPTIONS as AGENT } from '../../dist/cli/device/agent-options.js';
import { splitCommandLine } from '../../dist/cli/device/command-line.js';
import { count, duration, lifetime, size } from '../../dist/cli/options/quantities.js';
import { parseRedisAddress } from '../../dist/cluster/redis/address.js';
import { proxyFromEnvironment } from '../../dist/net/proxy-environment.js';
import { parseProxyUrl } from '../../dist/net/proxy.js';
import { below, parseServerUrl, shownUrl } from '../../dist/net/server-url.js';
import { TrustedProxies } from '../../dist/server/client-address.js';
import { OriginPolicy } from '../../dist/server/origin.js';
import { PRINTABLE, check, explore } from './check.js';
import { mutatedText } from './mutation.js';

const RUNS = 500;
const place = { name: '--flag', folder: '/' };
const at = (kind) => (text) => kind(text, place);
const port = fc.nat(65_535);
const host = fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6());

const isPort = (number) => Number.isInteger(number) && number >= 0 && number <= 65_535;
const isTcp = (address) =>
  isPort(address.port) && (isIP(address.host) === 6 || /^[\w.-]+$/.test(address.host));
const isAmount = (number) => Number.isSafeInteger(number) && number >= 0;
const each = (holds) => (map) => Object.values(map).every(holds);

/** For each parser: sound samples to mutate, and what is true of all that it accepts. */
const PARSERS = {
  'a TCP address': [parseTcpAddress, ['host.lan:22', '[fe80::1%eth0]:80', '8080', ':1'], isTcp],
  "a service's target": [
    parseAddress,
    ['unix:a.sock', '/run/a.sock', '\\\\.\\pipe\\a', '10.0.0.1:80'],
    (address) => ('path' in address ? address.path !== '' : isTcp(address)),
  ],
  "a server's address": [
    parseServerUrl,
    ['wss://hub.example/a?b#c', 'hub:9090', '[::1]:1/x', 'https://u:p@hub'],
    (url) => /^wss?:$/.test(url.protocol) && below(url, '/v1/link').host === url.host,
  ],
  "a proxy's address": [
    parseProxyUrl,
    ['proxy:3128', 'socks5://u:p%40@[::1]:1080'],
    (url) => url.hostname !== '',
  ],
  'the address of Redis': [
    parseRedisAddress,
    ['redis://db', 'rediss://u:p%2F@[::1]:6380/2?prefix=a.b'],
    (address) => isPort(address.port) && isAmount(address.db) && address.host !== '',
  ],
  '--trust-proxy': [
    (text) => new TrustedProxies([text]),
    ['10.0.0.0/8', 'fe80::1%eth0/64', '::ffff:10.0.0.1'],
    (list) => list.vouchFor({ socket: {} }) === false,
  ],
  '--origin': [
    (text) => new OriginPolicy([text]),
    ['https://a.example:8443/', 'app://x'],
    (policy) => policy.lists('null') === policy.lists('https://unlisted.example'),
  ],
  'a duration': [
    at(duration),
    ['1h 30m', '500ms', '.5s', '100'],
    (time) => time >= 0 && Math.ceil(time) === time,
  ],
  'an expiry': [
    at(lifetime),
    ['30d', '2099-02-28', '2099-01-31T10:00:00.5+02:00'],
    (time) => isAmount(time) && time > 0,
  ],
  'a size': [at(size), ['1.5MiB', '64 kb', '4096'], (bytes) => isAmount(bytes) && bytes > 0],
  'a count': [at(count), ['10_000', '1.0'], (number) => isAmount(number) && number > 0],
  '--limit': [
    at(SERVER.limits.kind),
    ['resultBytes=1MiB', 'links=10\nhandshake-timeout=5s'],
    each((limit) => limit > 0),
  ],
  '--publish': [
    at(SERVER.publish.kind),
    ['2222=kiosk-1/ssh', '[::1]:80=site/a/web'],
    each(({ listen, agent, service }) => isTcp(listen) && agent && service),
  ],
  '--expose': [
    at(AGENT.services.kind),
    ['web=127.0.0.1:3000', 'app=unix:./a.sock', 'ssh=22'],
    each((target) => parseAddress(target)),
  ],
  '--command': [
    at(AGENT.commands.kind),
    [`up=sh -c 'a | b' "c \\" d" e\\ f`, 'k=C:\\Program Files\\k.exe "D:\\a b\\"'],
    each(({ run }) => run[0] && run.every((word) => !word.includes('\0'))),
  ],
};

describe('text that is nearly right', () => {
  it.each(Object.entries(PARSERS))('for %s is read sanely or refused in one line', (_, row) => {
    const [parse, samples, holds] = row;
    const test = (text) => {
      let value;
      try {
        value = parse(text);
      } catch (error) {
        expect(error.code).toBe('INVALID_OPTION');
        expect(error.message).toMatch(PRINTABLE);
        return 'refused';
      }
      expect(value).toSatisfy(holds);
      return 'read';
    };
    const texts = mutatedText(fc.constantFrom(...samples));
    return explore([texts], test, { runs: RUNS, outcomes: ['read', 'refused'] });
  });

  it.each([
    ['a server', (text) => shownUrl(parseServerUrl(text)), 'wss://'],
    ['a proxy', (text) => parseProxyUrl(text).host, 'http://'],
    ['Redis', (text) => parseRedisAddress(text).shown, 'redis://'],
  ])('for %s is refused without showing its password', (_, parse, scheme) => {
    const odd = (text) => mutatedText(fc.constant(text));
    const test = (start, rest, end) => {
      try {
        parse(`${start}user:s3cret${rest}@${end}`);
        return 'read';
      } catch (error) {
        expect(error.message).not.toContain('s3cret');
        return 'refused';
      }
    };
    const inputs = [odd(scheme), odd('x'), odd('hub:1')];
    return explore(inputs, test, { runs: RUNS, outcomes: ['read', 'refused'] });
  });

  it('in NO_PROXY takes nothing from a sound entry beside it', () => {
    onTestFinished(() => vi.unstubAllEnvs());
    vi.stubEnv('https_proxy', 'proxy:3128');
    const entry = mutatedText(fc.constantFrom('10.0.0.0/8', '[::1]:80', '*.lan', 'fe80::%a/10'));
    const property = fc.property(entry, host, (odd, name) => {
      vi.stubEnv('no_proxy', `${odd.replaceAll('\0', '')},${name}`);
      expect(proxyFromEnvironment({ host: name, port: 443 }, true)).toBeUndefined();
    });
    check(property, RUNS);
  });
});

describe('what is written is what is read', () => {
  it('of an address', () => {
    const property = fc.property(fc.record({ host, port }), (address) => {
      expect(parseAddress(formatAddress(address))).toEqual(address);
    });
    check(property, RUNS);
  });

  it('of the credentials for Redis', () => {
    const secret = fc.string({ unit: 'grapheme', minLength: 1 });
    const property = fc.property(secret, secret, (username, password) => {
      const login = [username, password].map(encodeURIComponent).join(':');
      expect(parseRedisAddress(`redis://${login}@db`)).toMatchObject({ username, password });
    });
    check(property, RUNS);
  });

  it('of a duration', () => {
    const units = Object.entries({ ms: 1, s: 1e3, m: 6e4, ' hours ': 36e5, D: 864e5 });
    // In thousandths, except of a millisecond.
    const part = fc.tuple(fc.nat(99_999), fc.constantFrom(...units)).map(([n, [unit, worth]]) => {
      return worth === 1 ? [`${n}ms`, n] : [`${n / 1000}${unit}`, n * (worth / 1000)];
    });
    const property = fc.property(fc.array(part, { minLength: 1, maxLength: 3 }), (parts) => {
      const total = parts.reduce((sum, [, milliseconds]) => sum + milliseconds, 0);
      expect(duration(parts.map(([text]) => text).join(''), place)).toBe(total);
    });
    check(property, RUNS);
  });

  it('of a size', () => {
    const units = Object.entries({ '': 1, kB: 1e3, KiB: 1024, ' M': 2 ** 20, GB: 1e9 });
    const amount = fc.integer({ min: 1, max: 1e6 });
    const property = fc.property(amount, fc.constantFrom(...units), (n, [unit, worth]) => {
      expect(size(`${n}${unit}`, place)).toBe(n * worth);
    });
    check(property, RUNS);
  });

  it('of the words of a command, however they are quoted', () => {
    const word = fc.string({ unit: fc.constantFrom(...' \t"\'\\$*a=:.é') });
    // A backslash is left to single quotes, since elsewhere a Windows path changes its meaning.
    const quoted = word.chain((text) =>
      fc
        .constantFrom(
          `'${text.replaceAll("'", `'"'"'`)}'`,
          ...(text.includes('\\') ? [] : [`"${text.replaceAll('"', '\\"')}"`]),
          ...(/^$|[\\\t]/.test(text) ? [] : [text.replace(/["' ]/g, '\\$&')]),
        )
        .map((written) => [text, written]),
    );
    // After these a backslash starts a Windows path, as in .\tool.exe.
    const plain = quoted.filter(([, written]) => !/(^"?|=)(a:|\.\.?)\\/.test(written));
    const property = fc.property(fc.array(plain), fc.constantFrom(' ', '\t '), (words, gap) => {
      const line = words.map(([, written]) => written).join(gap);
      expect(splitCommandLine(line)).toEqual(words.map(([text]) => text));
    });
    check(property, RUNS);
  });
});
