// Copying files to and from a device. Each way gives a `copy(from, to)` and the device's prefix.
import { randomBytes } from 'node:crypto';
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ADMIN_TOKEN, seedDevices, startAgent, startServer } from '../harness/command.js';
import { issueCertificate } from '../harness/stacks.js';
import { publishWithSsh, startSshd } from '../harness/system.js';

const OURS = '`backdial cp`, wss';
const SCP = '`scp` through `ssh -R`';

async function withBackdial(scope, folder) {
  const { data, tokens } = await seedDevices(scope, 1);
  const { caFile, certFile, keyFile } = issueCertificate(scope);
  const url = await startServer(scope, data, ['--tls-cert', certFile, '--tls-key', keyFile]).url();
  await startAgent(scope, url, tokens[0], ['--ca', caFile, '--files', `home=${folder}:rw`]);
  const env = { BACKDIAL_SERVER: url, BACKDIAL_CA: caFile, BACKDIAL_TOKEN: ADMIN_TOKEN };
  return { device: 'device-0:home', copy: (from, to) => scope.cli(['cp', '-r', from, to], env) };
}

async function withScp(scope, folder) {
  const { port, flags } = await startSshd(scope);
  const published = String((await publishWithSsh(scope, port)).port);
  const copy = (from, to) => scope.start('scp', ['-qr', ...flags, '-P', published, from, to]);
  return { device: `127.0.0.1:${folder}`, copy };
}

const FIGURES = {
  largeUp: 'One file of 512 MiB to the device, s',
  largeDown: 'From it, s',
  smallUp: '1,000 files of 4 KiB to the device, s',
  smallDown: 'From it, s',
};

export const files = {
  name: 'files',
  title: '`cp` beside `scp`',
  rounds: 3,
  contenders: [OURS, SCP],
  figures: FIGURES,
  async measure(scope, way, scale) {
    const [here, there] = [scope.folder(), scope.folder()];
    writeFileSync(join(here, 'large'), Buffer.alloc(2 ** 29 * scale, randomBytes(2 ** 20)));
    mkdirSync(join(here, 'small'));
    for (let n = 0; n < 1000 * scale; n++)
      writeFileSync(join(here, `small/${n}`), randomBytes(4096));
    const { device, copy } = await (way === OURS ? withBackdial : withScp)(scope, there);
    const time = async (from, to) => {
      // What an earlier step left unwritten must not count against this one.
      execFileSync('sync', ['-f', here]);
      const start = performance.now();
      await copy(from, to).succeeded();
      return (performance.now() - start) / 1000;
    };
    const figures = {};
    for (const name of ['large', 'small']) {
      figures[`${name}Up`] = await time(join(here, name), `${device}/`);
      figures[`${name}Down`] = await time(`${device}/${name}`, join(here, `${name}-again`));
    }
    return figures;
  },
  targets: Object.entries({
    largeUp: 'one large file to a device',
    largeDown: 'one large file from a device',
    smallUp: '1,000 small files to a device',
    smallDown: '1,000 small files from a device',
  }).map(([figure, work]) => ({
    work: `\`cp\`, ${work}`,
    of: (medians) => medians[OURS][figure] / medians[SCP][figure],
    atMost: 1,
    unit: "x `scp`'s time",
  })),
};
