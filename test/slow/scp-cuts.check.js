import { execFile } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { relayTo } from '../resume/link.js';
import { startCli, startCliAgent, startCliServer } from '../support/cli.js';
import { startSshd } from '../support/sshd.js';
import { describeWith } from '../support/system.js';

describeWith(['sshd', 'scp', 'ssh-keygen'], "with the command line's defaults", () => {
  it('scp copies 1 GiB while both links are reset every 200 ms', { timeout: 300_000 }, async () => {
    const [sshd, server] = await Promise.all([startSshd(), startCliServer()]);
    const relay = await relayTo(server.url);
    const env = { BACKDIAL_TOKEN: await server.createToken('--agent', 'kiosk-1') };
    const agent = await startCliAgent(
      [relay.url, '--id', 'kiosk-1', '--expose', `ssh=${sshd.port}`],
      { env },
    );
    const words = ['forward', 'kiosk-1', 'ssh', '--listen', '0', '--server', relay.url];
    const forward = startCli(words, { env: { BACKDIAL_TOKEN: server.adminToken() } });
    const [, port] = (await forward.logged('forwarding')).listen.split(':');

    const { cwd } = server;
    const [sent, received] = [createHash('sha1'), createHash('sha1')];
    for (let i = 0; i < 64; i++) {
      const part = randomBytes(16 << 20);
      sent.update(part);
      appendFileSync(join(cwd, 'original'), part);
    }
    writeFileSync(join(cwd, 'config'), sshd.clientConfig);
    const cutting = setInterval(relay.cut, 200);
    onTestFinished(() => clearInterval(cutting));
    const copy = ['-F', 'config', '-P', port, 'original', `127.0.0.1:${cwd}/copy`];
    await promisify(execFile)('scp', copy, { cwd });

    await pipeline(createReadStream(join(cwd, 'copy')), received);
    expect(received.digest('hex')).toBe(sent.digest('hex'));
    for (const { log } of [agent, forward]) {
      expect(log.filter(({ message }) => message === 'resumed').length).toBeGreaterThan(3);
      expect(log.filter(({ message }) => message === 'redialling')).toEqual([]);
    }
  });
});
