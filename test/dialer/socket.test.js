import { describe, expect, it } from 'vitest';
import { next, readAll, startLink } from '../support/link.js';

describe('a dialled stream', () => {
  const hangUp = { onStream: (stream) => stream.resume().end('bye') };

  it('stays writable after the device has ended, and says so in readyState', async () => {
    const stream = await (await startLink(hangUp)).dialer.dial();
    expect([stream.readyState, stream.connecting, stream.pending]).toEqual(['open', false, false]);
    await readAll(stream);
    expect(stream.readyState).toBe('writeOnly');
    await next(stream.end(), 'close');
    expect(stream.readyState).toBe('closed');
  });

  it('closes by itself with allowHalfOpen: false', async () => {
    const stream = await (await startLink(hangUp)).dialer.dial({ allowHalfOpen: false });
    await next(stream.resume(), 'close');
    expect([stream.writableFinished, stream.errored]).toEqual([true, null]);
  });

  it('has addresses, which are not those of loopback', async () => {
    const stream = await (await startLink(hangUp)).dialer.dial();
    expect(stream.address()).toEqual({ address: '0.0.0.0', family: 'IPv4', port: 0 });
    expect([stream.remoteAddress, stream.remotePort, stream.localFamily]).toEqual([
      '0.0.0.0',
      0,
      'IPv4',
    ]);
  });
});
