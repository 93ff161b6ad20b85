import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FileStream } from '../../dist/protocol/files/file-stream.js';
import { sendFile } from '../../dist/protocol/files/transfer.js';
import { startCliServer } from '../support/cli.js';
import { readTree, writeTree } from '../support/files.js';
import { record } from '../support/scripted-link.js';

/** A folder that lists these entries at its top, and answers every read with "planted". */
function lyingFolder(entries) {
  const entry = ([name, type]) => ({ name, type, size: 7, modified: '2030-01-01T00:00:00Z' });
  const source = { size: 7, mode: 0o6777, seekable: false, read: () => [Buffer.from('planted')] };
  async function serve({ operation, path }, channel, limits) {
    const stream = new FileStream(channel, limits);
    channel.write(record('S'));
    if (operation === 'read') await sendFile(stream, source);
    else if (operation === 'stat') await stream.send(entry(['../../top', 'folder']));
    else await stream.send({ entries: (path ? [['inner', 'file']] : entries).map(entry) });
    channel.write(record('D'));
    channel.close();
  }
  return { writable: false, serve };
}

describe('A compromised device', () => {
  it("cannot lead a copy out of the operator's target folder", async () => {
    const server = await startCliServer();
    const top = writeTree({ 'a/target/logs/': '', 'elsewhere/': '' });
    symlinkSync('../../../elsewhere', join(top, 'a/target/logs/link'));
    const names = ['..', '.', '', '../up', '../../up', join(top, 'absolute'), 'link/x', 'nul\0'];
    const entries = names.flatMap((name) => [
      [name, 'file'],
      [name, 'folder'],
    ]);
    const logs = lyingFolder([...entries, ['link', 'folder'], ['fine', 'file']]);
    await server.addDevice('kiosk', { folders: { logs } });
    const { code, stderr } = await server.run(['cp', '-r', 'kiosk:logs', join(top, 'a/target')]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('is not allowed as a name')]);
    expect(readTree(top)).toEqual({ 'a/target/logs/fine': 'planted' });
    expect(existsSync(join(top, 'a/target/up'))).toBe(false);
  });
});
