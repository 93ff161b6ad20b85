import { describe, expect, it } from 'vitest';
import { parseServiceAddress } from '../../dist/agent/service-address.js';

describe("a service's address, as people type it", () => {
  it.each([
    ['http://localhost:3000', { host: 'localhost', port: 3000 }],
    [' HTTP://localhost:3000/ ', { host: 'localhost', port: 3000 }],
    ['http://192.168.1.20', { host: '192.168.1.20', port: 80 }],
    ['http://[::1]:80', { host: '::1', port: 80 }],
    ['ws://my_app:81', { host: 'my_app', port: 81 }],
    ['tcp://:5432', { host: '127.0.0.1', port: 5432 }],
    ['ssh://localhost', { host: 'localhost', port: 22 }],
    ['https://192.168.1.5', { host: '192.168.1.5', port: 443, tls: true }],
    ['tls://[::1]:993', { host: '::1', port: 993, tls: true }],
    ['localhost:3000/', { host: 'localhost', port: 3000 }],
    ['3000/tcp', { host: '127.0.0.1', port: 3000 }],
    ['udp://localhost:53', { host: 'localhost', port: 53, protocol: 'udp' }],
    ['udp://[::1]:53', { host: '::1', port: 53, protocol: 'udp' }],
    ['udp://53', { host: '127.0.0.1', port: 53, protocol: 'udp' }],
    ['53/udp', { host: '127.0.0.1', port: 53, protocol: 'udp' }],
    ['*:3000', { host: '127.0.0.1', port: 3000 }],
    ['unix:///run/app.sock', { path: '/run/app.sock' }],
    ['/run/app1/tcp', { path: '/run/app1/tcp' }],
  ])('reads %j', (text, address) => {
    expect(parseServiceAddress(text)).toEqual(address);
  });

  it.each([
    ['https://nas/admin', 'write https://nas:443'],
    ['tls://nas', 'add the port'],
    ['udp://localhost', 'add the port'],
    ['udp://localhost:53/zone', 'write udp://localhost:53'],
    ['udp://::1:53', 'write udp://HOST:PORT'],
    ['tcp://localhost', 'add the port'],
    ['http://localhost:3000/admin', 'write localhost:3000'],
    ['http://me:secret@localhost', /^"http:\/\/localhost" .* no path or user/],
    ['http://localhost:99999', 'write HOST:PORT'],
    ['localhost', 'write HOST:PORT'],
  ])('refuses %j', (text, reason) => {
    expect(() => parseServiceAddress(text)).toThrow(reason);
  });
});
