// The exchange that moves one file. It is the same in both directions. See docs/protocol.md.
import { type Hash, createHash } from 'node:crypto';
import { CommandError } from '../../base/errors.js';
import { protocolError } from '../../mux/frame.js';
import { JSON_VALUE } from '../records.js';
import { toCount } from './entries.js';
import type { DataHandler, FileStream } from './file-stream.js';

export interface FileInfo {
  size: number;
  /** The permission bits. */
  mode: number;
}

/** A chunk may be overwritten once the chunk after the next has been asked for. */
export type Chunks = AsyncIterable<Buffer>;

export interface Source extends FileInfo {
  /** Whether `read` may be called again, for any part. */
  seekable: boolean;
  read(start: number, end: number): Chunks;
}

export interface Sink {
  /** Gives the bytes that it already has, which may be the start of the file. */
  prepare(file: FileInfo): Promise<Chunks | undefined>;
  /** The data starts at `offset`, which is 0 or the end of those bytes. */
  begin(offset: number): Promise<void>;
  write: DataHandler;
  /** The file is whole, and its checksum is right. */
  commit(): Promise<void>;
}

/** Is told how many bytes of the file the receiver has. */
export type OnProgress = (done: number, size: number) => void;

async function hashOf(stream: FileStream, chunks?: Chunks): Promise<[hash: Hash, size: number]> {
  const hash = createHash('sha256');
  let size = 0;
  for await (const chunk of chunks ?? []) {
    stream.check();
    hash.update(chunk);
    size += chunk.length;
  }
  return [hash, size];
}

/** Returns where to start, and the hash of what comes before that. */
async function agreeOnStart(stream: FileStream, source: Source): Promise<[Hash, number]> {
  const { offset, sha256 } = await stream.receive();
  const kept = toCount(offset);
  if (kept > 0 && kept <= source.size && source.seekable) {
    const [hash, size] = await hashOf(stream, source.read(0, kept));
    if (hash.copy().digest('hex') === sha256) return [hash, size];
  }
  return hashOf(stream);
}

export async function sendFile(
  stream: FileStream,
  source: Source,
  onProgress?: OnProgress,
): Promise<void> {
  const { size, mode } = source;
  await stream.send({ size, mode });
  const [hash, offset] = await agreeOnStart(stream, source);
  await stream.send({ offset });
  let done = offset;
  let sending: Promise<void> | undefined;
  onProgress?.(done, size);
  for await (const chunk of source.read(offset, size)) {
    hash.update(chunk);
    const previous = sending;
    // If this write fails, so does the next one.
    (sending = stream.sendData(chunk)).catch(() => undefined);
    await previous;
    onProgress?.((done += chunk.length), size);
  }
  await stream.send({ sha256: hash.digest('hex') });
}

export async function receiveFile(
  stream: FileStream,
  sink: Sink,
  onProgress?: OnProgress,
): Promise<void> {
  const offer = await stream.receive();
  const file = { size: toCount(offer.size), mode: toCount(offer.mode) & 0o777 };
  const [keptHash, kept] = await hashOf(stream, await sink.prepare(file));
  await stream.send({ offset: kept, sha256: keptHash.copy().digest('hex') });
  let done = toCount((await stream.receive()).offset);
  if (done !== kept && done !== 0) throw protocolError('it chose an offset that was not offered');
  const hash = done > 0 ? keptHash : createHash('sha256');
  await sink.begin(done);
  onProgress?.(done, file.size);
  const { sha256 } = await stream.receive(JSON_VALUE, (bytes) => {
    if ((done += bytes.length) > file.size) throw protocolError('it sent more than the file has');
    hash.update(bytes);
    onProgress?.(done, file.size);
    return sink.write(bytes);
  });
  if (done < file.size || hash.digest('hex') !== sha256) {
    throw new CommandError('the file was damaged on the way: its checksum is wrong');
  }
  await sink.commit();
}
