import * as current from 'backdial';
import { expect, it, onTestFinished } from 'vitest';
import { admitAll, failure, next, readAll } from '../support/link.js';
import { describeWithRelease, importRelease } from '../support/release.js';
import { MiB, echo, echoesIntact, relayTo } from './link.js';

describeWithRelease('a link with release 0.1.0', () => {
  it.each(['agent', 'server'])('works without resumption when the %s is old', async (old) => {
    const release = await importRelease();
    const server = (old === 'server' ? release : current).createServer({ authenticate: admitAll });
    onTestFinished(() => server.destroy());
    const relay = await relayTo((await server.listen(0)).url);
    const agent = (old === 'agent' ? release : current).createAgent({
      url: relay.url,
      id: 'device',
      proxy: false,
      onStream: (stream) => stream.on('error', () => {}).pipe(stream),
      ...(old === 'server' && { resume: true }),
    });
    onTestFinished(() => agent.destroy());
    await agent.start();
    const dial = () => server.dialer('device').dial({ wait: 20_000 });
    expect(await echoesIntact(await dial(), MiB)).toBe(true);

    const stream = await dial();
    await echo(stream, 'open');
    const [broken, linked] = [failure(readAll(stream)), next(server, 'agent')];
    relay.cut();
    expect((await broken).code).toBe('LINK_CLOSED');
    await linked;
    expect(await echo(await dial(), 'again')).toBe('again');
  });
});
