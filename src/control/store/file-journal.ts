import { createReadStream } from 'node:fs';
import { open, readdir, rm, truncate } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as durable from '../../base/durable-file.js';
import { systemCode } from '../../base/errors.js';
import type { Journal, JournalLines } from './journal.js';

const NEWLINE = 0x0a;

/** Runs work on the file. The store uses it to refuse work after closing, and to wait for it. */
type Guard = <T>(work: () => Promise<T>) => Promise<T>;

/** The journal of a single server. It is one file, which is created by the first write. */
export class FileJournal implements Journal {
  readonly place: string;
  growth = 0;
  readonly #guard: Guard;
  /** Where the last whole line ends. It is undefined until the file has been read. */
  #end: number | undefined;
  /** Whether there may be bytes after `#end`, from a crash or a failed write. */
  #torn = true;

  constructor(path: string, guard: Guard) {
    this.place = path;
    this.#guard = guard;
  }

  read(): Promise<JournalLines> {
    if (this.#end !== undefined) return Promise.resolve({ lines: [] });
    return this.#guard(async () => {
      const { lines, end } = await readWholeLines(this.place);
      this.#end = this.growth = end;
      return { lines };
    });
  }

  append(line: string): Promise<boolean> {
    return this.#guard(async () => {
      const end = this.#end;
      if (end === undefined) return false;
      const bytes = Buffer.from(`${line}\n`);
      if (end === 0) await this.#replace([]);
      const file = await open(this.place, 'a', 0o600);
      try {
        if (this.#torn) await truncate(this.place, end);
        this.#torn = true;
        await file.appendFile(bytes);
        await file.datasync();
        this.#torn = false;
      } catch (error) {
        // Remove the line now. Otherwise a job that was refused could appear after a restart.
        await truncate(this.place, end).catch(() => undefined);
        throw error;
      } finally {
        await file.close().catch(() => undefined);
      }
      this.#end = end + bytes.length;
      this.growth += bytes.length;
      return true;
    });
  }

  compact(snapshot: Iterable<string>): Promise<void> {
    return this.#guard(async () => {
      // A failure may come before or after the rename, so the file must then be read again.
      this.#end = undefined;
      this.#end = await this.#replace(snapshot);
      this.growth = 0;
    });
  }

  /** Replaces the file atomically, and returns its size. It also removes what a crash has left. */
  async #replace(lines: Iterable<string>): Promise<number> {
    const folder = dirname(this.place);
    await durable.makePrivateFolder(folder);
    for (const name of await readdir(folder)) {
      if (name.endsWith(durable.UNFINISHED)) await rm(join(folder, name), { force: true });
    }
    let size = 0;
    function* withNewlines(): Generator<string> {
      for (const line of lines) {
        size += Buffer.byteLength(line) + 1;
        yield `${line}\n`;
      }
    }
    await durable.writeFileDurably(this.place, withNewlines());
    return size;
  }
}

/** Reads a file's lines. A last one with no newline was never acknowledged, and is left out. */
async function readWholeLines(path: string): Promise<{ lines: string[]; end: number }> {
  const lines: string[] = [];
  let parts: Buffer[] = [];
  let end = 0;
  try {
    for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
      let start = 0;
      for (let at; (at = chunk.indexOf(NEWLINE, start)) >= 0; start = at + 1) {
        const line = Buffer.concat([...parts, chunk.subarray(start, at)]);
        lines.push(line.toString());
        end += line.length + 1;
        parts = [];
      }
      parts.push(chunk.subarray(start));
    }
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
  }
  return { lines, end };
}
