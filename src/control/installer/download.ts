// One file that is being downloaded, from the disk or from memory.
import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { systemCode } from '../../base/errors.js';

/** How much of a file one reader holds in memory. */
export const PIECE = 64 * 1024;

/** A symbolic link could lead out of a folder, and opening a named pipe could wait for ever. */
const PLAIN_FILE = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

export interface Download {
  size: number;
  /** Changes whenever the file is replaced or written. */
  stamp: string;
  /** Yields the file once. A piece is valid only until the next one is asked for. */
  pieces(): AsyncIterable<Buffer> | Iterable<Buffer>;
  close(): Promise<void>;
}

async function* piecesOf(handle: FileHandle, size: number): AsyncGenerator<Buffer> {
  const buffer = Buffer.alloc(PIECE);
  for (let position = 0; position < size;) {
    const { bytesRead } = await handle.read(buffer, 0, Math.min(PIECE, size - position), position);
    if (bytesRead === 0) throw new Error('a download became shorter while it was being read');
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** Resolves with undefined if there is no plain file at `path`. */
export async function openDownload(path: string): Promise<Download | undefined> {
  const handle = await open(path, PLAIN_FILE).catch((error: unknown) => {
    if (['ENOENT', 'ELOOP'].includes(systemCode(error) ?? '')) return undefined;
    throw error;
  });
  if (!handle) return undefined;
  const close = (): Promise<void> => handle.close();
  let download: Download | undefined;
  try {
    const stats = await handle.stat();
    const { size, ino, ctimeMs } = stats;
    const stamp = [ino, size, ctimeMs].join();
    if (stats.isFile()) download = { size, stamp, pieces: () => piecesOf(handle, size), close };
    return download;
  } finally {
    if (!download) await close();
  }
}

export function downloadOf(bytes: Buffer): Download {
  return {
    size: bytes.length,
    stamp: 'memory',
    *pieces() {
      for (let start = 0; start < bytes.length; start += PIECE) {
        yield bytes.subarray(start, start + PIECE);
      }
    },
    close: () => Promise.resolve(),
  };
}
