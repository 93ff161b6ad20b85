// Receives a file under a hidden name, and renames it when it is whole.
import { createHash } from 'node:crypto';
import { type Stats, constants } from 'node:fs';
import { type FileHandle, lstat, open, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { BackdialError, CommandError, hasCode, systemCode } from '../../base/errors.js';
import type { Chunks, FileInfo, Sink } from '../../protocol/files/transfer.js';
import { notAFile } from './file-errors.js';
import { readChunks } from './file-source.js';
import { FileWriter } from './file-writer.js';
import { checkName, inside } from './root.js';

/** A cut transfer leaves its part behind only from this size on. Less is cheap to send again. */
const WORTH_KEEPING = 1024 * 1024;
/** Windows has neither flag. The open file is compared with the name, so it does without them. */
const NO_SURPRISES = constants.O_NOFOLLOW | constants.O_NONBLOCK;

function partialName(name: string): string {
  return `.backdial-${createHash('sha256').update(name).digest('hex').slice(0, 16)}.part`;
}

async function find(path: string): Promise<Stats | undefined> {
  try {
    return await lstat(path);
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Whether a part can be continued. With another owner or a hard link, it could be any file. */
function isOurs(found: Stats): boolean {
  return found.isFile() && found.nlink === 1 && found.uid === (process.getuid?.() ?? found.uid);
}

/** The transfers of this process that write a part, by the identity of that file. */
const writers = new Map<string, FileSink>();

const identityOf = ({ dev, ino }: Stats): string => `${dev} ${ino}`;

class FileSink implements Sink {
  readonly #target: string;
  readonly #partial: string;
  #mode = 0;
  /** The file that is being replaced. */
  #old: Stats | undefined;
  /** The part, or else the old file if that may already be the same. */
  #file: FileHandle | undefined;
  /** The identity of the part, while this transfer owns it. */
  #owned: string | undefined;
  #writer: FileWriter | undefined;

  constructor(folder: string, name: string) {
    this.#target = join(folder, name);
    this.#partial = join(folder, partialName(name));
  }

  async prepare({ size, mode }: FileInfo): Promise<Chunks | undefined> {
    const [old, part] = await Promise.all([find(this.#target), find(this.#partial)]);
    if (old && !old.isFile() && !old.isSymbolicLink()) throw notAFile(old.isDirectory());
    this.#old = old?.isFile() ? old : undefined;
    this.#mode = mode;
    const continues = part && isOurs(part) && part.size <= size;
    if (part && !continues) await rm(this.#partial, { force: true });
    const kept = continues ? part : this.#old?.size === size ? old : undefined;
    if (!kept) return undefined;
    const [path, access] = continues
      ? [this.#partial, constants.O_RDWR]
      : [this.#target, constants.O_RDONLY];
    const file = (this.#file = await open(path, access | NO_SURPRISES).catch(() => undefined));
    if (file && identityOf(await file.stat()) !== identityOf(kept)) throw takenOver();
    if (continues) await this.#own(kept);
    return file && readChunks(file, 0, kept.size);
  }

  async begin(offset: number): Promise<void> {
    if (this.#file && offset > 0) {
      if (this.#owned) this.#writer = new FileWriter(this.#file, offset);
      return;
    }
    // A new file is made even if a part exists, since another process may still write to that one.
    await this.#file?.close();
    if (this.#owned) await rm(this.#partial, { force: true });
    const mode = ((this.#old?.mode ?? this.#mode) & 0o777) | 0o600;
    this.#file = await open(this.#partial, 'wx', mode).catch((error: unknown) => {
      throw systemCode(error) === 'EEXIST' ? takenOver() : error;
    });
    await this.#own(await this.#file.stat());
    this.#writer = new FileWriter(this.#file, 0);
  }

  write(bytes: Buffer): Promise<void> | undefined {
    if (!this.#owned) throw takenOver();
    return this.#writer?.write(bytes);
  }

  async commit(): Promise<void> {
    const [file, writer, old] = [this.#file, this.#writer, this.#old];
    if (!file || !writer) return;
    await writer.flush();
    if (old) {
      // Only root may give a file away. For anyone else, the new file is their own.
      await file.chown(old.uid, old.gid).catch(() => undefined);
      await file.chmod(old.mode & 0o777).catch(() => undefined);
    }
    await file.datasync();
    if (!(await this.#stillOwns(writer.position))) throw takenOver();
    await rename(this.#partial, this.#target);
    this.#disown();
  }

  /** Removes the part, unless `keep` is set and it is worth continuing. */
  async close(keep: boolean): Promise<void> {
    const written = await this.#writer?.flush().then(
      () => this.#writer?.position,
      () => 0,
    );
    const useless = !keep || (written !== undefined && written < WORTH_KEEPING);
    const remove = useless && (await this.#stillOwns());
    this.#disown();
    await this.#file?.close();
    if (remove) await rm(this.#partial, { force: true });
  }

  /** Takes the part from any earlier transfer, whose stream may be dead but not yet known to be. */
  async #own(part: Stats): Promise<void> {
    this.#disown();
    const earlier = writers.get(identityOf(part));
    writers.set((this.#owned = identityOf(part)), this);
    if (!earlier) return;
    earlier.#owned = undefined;
    await earlier.#writer?.flush().catch(() => undefined);
  }

  #disown(): void {
    if (this.#owned) writers.delete(this.#owned);
    this.#owned = undefined;
  }

  async #stillOwns(size?: number): Promise<boolean> {
    const part = this.#owned === undefined ? undefined : await find(this.#partial);
    return (
      part !== undefined && identityOf(part) === this.#owned && part.size === (size ?? part.size)
    );
  }
}

function takenOver(): CommandError {
  return new CommandError('another transfer is writing the same file');
}

/** Gives `use` a sink for the file that `names` lead to from `root`. A link there is replaced. */
export function withSink(
  root: string,
  names: readonly string[],
  use: (sink: Sink) => Promise<void>,
): Promise<void> {
  const name = names.at(-1);
  if (name === undefined) throw notAFile(true);
  return inside(root, names.slice(0, -1), async (folder) => {
    const sink = new FileSink(folder, checkName(name));
    let keep = true;
    try {
      await use(sink);
    } catch (error) {
      // After a fault of the disk or of the data, the part would only take up room.
      keep = error instanceof BackdialError && !hasCode(error, 'COMMAND_FAILED', 'PROTOCOL_ERROR');
      throw error;
    } finally {
      await sink.close(keep);
    }
  });
}
