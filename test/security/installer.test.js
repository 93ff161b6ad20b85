import { once } from 'node:events';
import { existsSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { basename, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { EXECUTABLE, createDevice, downloadsFolder, rawGet, run } from '../support/installer.js';

const SCRIPTS = ['/install.sh', '/install.ps1'];

describe('A visitor to the installer', () => {
  it('can fetch the scripts and the agent with no token, if the installer is on', async () => {
    const on = await startFleet({ downloads: downloadsFolder() });
    const off = await startFleet();
    for (const path of [...SCRIPTS, `/downloads/${EXECUTABLE}`, '/downloads/SHA256SUMS']) {
      expect((await rawGet(on.port, path)).status).toBe(200);
      const refused = { status: 404, body: expect.stringContaining('--installer') };
      expect(await rawGet(off.port, path)).toEqual(refused);
    }
  });

  it('cannot find a token in a script', async () => {
    const fleet = await startFleet({ downloads: downloadsFolder() });
    for (const path of SCRIPTS) {
      const before = await rawGet(fleet.port, path);
      await fleet.createToken({ kind: 'enroll' });
      const headers = { authorization: `Bearer ${fleet.admin}` };
      expect(await rawGet(fleet.port, path, headers)).toEqual(before);
      expect(before.body).not.toMatch(/\bbde?_/);
    }
  });

  it('cannot put code in a script through a header or the URL', async () => {
    const { port } = await startFleet({ downloads: downloadsFolder(), trustProxy: ['127.0.0.1'] });
    const texts = ["a';id;'", 'a$(id)', 'a`id`', 'a"b', 'a b', 'a@b', 'a/b;', '-o\\', 'a:99999;'];
    for (const path of SCRIPTS) {
      const plain = await rawGet(port, path);
      expect(await rawGet(port, `${path}?a=';id;'`)).toEqual(plain);
      for (const text of texts) {
        expect((await rawGet(port, path, { host: text })).status, text).toBe(400);
        const forwarded = {
          'x-forwarded-host': text,
          'x-forwarded-proto': text,
          'x-forwarded-prefix': `/${text}`,
        };
        expect(await rawGet(port, path, forwarded), text).toEqual(plain);
      }
    }
  });

  it('cannot read any other file, in the downloads folder or outside it', async () => {
    const downloads = downloadsFolder({ 'notes.txt': 'private' });
    const { port, data } = await startFleet({ downloads });
    const secret = join(data, 'admin.token');
    symlinkSync(secret, join(downloads, 'backdial-windows-x64.exe'));
    const up = `../${basename(data)}/admin.token`;
    const names = [up, encodeURIComponent(up), secret, `${EXECUTABLE}/../notes.txt`, 'notes.txt'];
    for (const name of [...names, '', '%00', 'backdial-windows-x64.exe']) {
      expect((await rawGet(port, `/downloads/${name}`)).status, name).toBe(404);
    }
  });

  it('cannot hold more memory than the limit with downloads that it never reads', async () => {
    const downloads = downloadsFolder();
    truncateSync(join(downloads, EXECUTABLE), 2 ** 30);
    const limits = { serverBufferBytes: 2 ** 20 };
    const fleet = await startFleet({ downloads, limits });
    const responses = [];
    for (let count = 0; count < 12; count++) {
      const request = get(`${fleet.http}/downloads/${EXECUTABLE}`, { agent: false });
      onTestFinished(() => request.destroy());
      responses.push((await once(request, 'response'))[0].on('error', () => {}));
    }
    await expect(once(responses[0].resume(), 'end')).rejects.toThrow('aborted');
    expect((await fleet.api('GET', '/v1/agents')).status).toBe(200);
  });

  it('cannot make a device run a script that was cut short, at any byte', async () => {
    const { port } = await startFleet({ downloads: downloadsFolder() });
    const { body } = await rawGet(port, '/install.sh');
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'whole'), body);
    // With -x, a shell prints a line that starts with + for each command that it runs.
    const loop = `export LC_ALL=C; script=$(<whole)
      for ((n = $1; n <= $2; n++)); do PATH= /bin/sh -x <<<"\${script:0:n}"; done`;
    const trace = async (...range) =>
      (await run('bash', ['-c', loop, 'bash', ...range.map(String)], { cwd })).stderr;
    expect(await trace(body.length, body.length)).toMatch(/^\+/m);
    expect(await trace(0, body.length - 1)).not.toMatch(/^\+/m);
  }, 120_000);

  it('cannot make a device run a download that was cut short or changed', async () => {
    const ran = join(tempFolder(), 'ran');
    const program = `#!/bin/sh\n: > ${ran}\n# The end.\n`;
    const downloads = downloadsFolder({ [EXECUTABLE]: program });
    const { port } = await startFleet({ downloads });
    const { body } = await rawGet(port, '/install.sh');
    const device = createDevice(['curl']);
    for (const content of ['', program.slice(0, -1), program.replace('end', 'END')]) {
      writeFileSync(join(downloads, EXECUTABLE), content);
      const refused = { code: 1, stderr: expect.stringContaining('wrong checksum') };
      expect(await device.pipe(body)).toMatchObject(refused);
    }
    expect(existsSync(ran)).toBe(false);
    writeFileSync(join(downloads, EXECUTABLE), program);
    await device.pipe(body);
    expect(existsSync(ran)).toBe(true);
  });
});
