import { constants } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { CommandError } from '../../base/errors.js';
import type { Chunks, Source } from '../../protocol/files/transfer.js';
import { notAFile } from './file-errors.js';

export const CHUNK = 256 * 1024;

/** Reads a part of a file into two buffers in turn. */
export async function* readChunks(file: FileHandle, start: number, end: number): Chunks {
  const buffers: Buffer[] = [];
  for (let [at, turn] = [start, 0]; at < end; turn ^= 1) {
    const size = Math.min(CHUNK, end - at);
    const buffer = (buffers[turn] ??= Buffer.allocUnsafe(size));
    const { bytesRead } = await file.read(buffer, 0, size, at);
    if (bytesRead === 0) throw new CommandError('the file became shorter while it was read');
    at += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** Opens a regular file for `use`. What is appended to it afterwards is left out. */
export async function withSource<T>(path: string, use: (source: Source) => Promise<T>): Promise<T> {
  // This check comes first, because merely opening a device can have an effect.
  const found = await stat(path);
  if (!found.isFile()) throw notAFile(found.isDirectory());
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const read: Source['read'] = (start, end) => readChunks(file, start, end);
    return await use({ size: found.size, mode: found.mode & 0o777, seekable: true, read });
  } finally {
    await file.close();
  }
}
