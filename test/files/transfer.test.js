import { randomBytes } from 'node:crypto';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkName } from '../../dist/device/files/root.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { offerFolders, overHttp, readTree, writeTree } from '../support/files.js';
import { tempFolder } from '../support/folder.js';
import { describeWith } from '../support/system.js';

const MiB = 2 ** 20;

async function start(files = {}) {
  const [fleet, root] = [await startFleet(), writeTree(files)];
  await fleet.addAgent('kiosk', { folders: offerFolders(root) });
  const content = (await fleet.addClient()).dialer('kiosk').folder('content', {});
  return { fleet, root, content };
}

describe('a transfer', () => {
  it('whose bytes are not those that were hashed leaves the old file', async () => {
    const { root, content } = await start({ note: 'old' });
    const chunk = Buffer.alloc(2 * MiB, 'a');
    async function* read() {
      yield chunk;
      // The link has not yet taken more than its first window of this.
      chunk.fill('b');
    }
    const writing = content.write('note', {
      size: chunk.length,
      mode: 0o644,
      seekable: false,
      read,
    });
    await expect(writing).rejects.toThrow('its checksum is wrong');
    expect(readTree(root)).toEqual({ note: 'old' });
  });

  it('takes over from a stalled one of the same file, which then cannot mix its bytes in', async () => {
    const { root, content } = await start();
    let release;
    const stalled = new Promise((resolve) => (release = resolve));
    const sourceOf = (letter, pause) => {
      const bytes = Buffer.concat([Buffer.alloc(2 * MiB, 's'), Buffer.alloc(2 * MiB, letter)]);
      async function* read(from, to) {
        yield bytes.subarray(from, Math.max(from, Math.min(to, 2 * MiB)));
        await pause;
        yield bytes.subarray(Math.max(from, 2 * MiB), to);
      }
      return { size: bytes.length, mode: 0o644, seekable: true, read };
    };
    const first = content.write('image', sourceOf('a', stalled)).catch((error) => error);
    await expect.poll(() => Object.values(readTree(root))[0]?.length).toBe(2 * MiB);
    await content.write('image', sourceOf('b'));
    release();
    expect((await first).message).toContain('another transfer');
    expect(readdirSync(root)).toEqual(['image']);
    expect(readTree(root).image === 's'.repeat(2 * MiB) + 'b'.repeat(2 * MiB)).toBe(true);
  });
});

it('refuses the names that Windows reads as something else', () => {
  const odd = ['..', 'C:', 'a\\..', 'a:stream', 'NUL', 'com1.txt', 'CON .log', 'a.', '.. ', 'a/b'];
  for (const name of odd) expect(() => checkName(name, 'win32'), name).toThrow('not allowed');
  for (const name of ['console.log', '.hidden', 'a b']) expect(checkName(name, 'win32')).toBe(name);
});

describeWith(['redis-server'], 'files over HTTP, through another node', () => {
  it('are listed, fetched and written', async () => {
    const [[, a, b], root] = [await startCluster(startFullNode, 2), tempFolder()];
    await a.addAgent('kiosk', { folders: offerFolders(root) });
    await expect
      .poll(async () => (await b.api('GET', '/v1/agents/kiosk')).body.folders)
      .toHaveLength(2);
    const { list, get, put } = overHttp(b);
    const text = randomBytes(10 * MiB).toString('hex');
    expect((await put('content/é #?.txt', text)).status).toBe(204);
    expect((await put('content/empty', '')).status).toBe(204);
    expect(readFileSync(join(root, 'é #?.txt'), 'utf8') === text).toBe(true);
    expect((await get('logs/é #?.txt')).text === text).toBe(true);
    expect(await get('logs/empty')).toEqual({ status: 200, text: '' });
    expect(JSON.parse((await list('logs')).text).entries).toHaveLength(2);
    expect((await get('logs/none')).status).toBe(404);
    expect((await put('logs/new', text)).text).toContain('only for reading');
  });
});
