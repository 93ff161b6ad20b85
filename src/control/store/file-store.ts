import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import * as durable from '../../base/durable-file.js';
import { BackdialError, messageOf } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import { FileJournal } from './file-journal.js';
import { lockFolder } from './folder-lock.js';
import { KINDS, type Kind, type NewToken, type Store, type Stored } from './store.js';

/**
 * How many files are read before yielding to the event loop. The reads are synchronous, because
 * that is several times faster.
 */
const BATCH = 500;

/** Runs work on the data folder, and turns file system errors into UNAVAILABLE. */
export async function inFolder<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (cause instanceof BackdialError) throw cause;
    const message = `cannot use the data folder (--data): ${messageOf(cause)}`;
    throw new BackdialError('UNAVAILABLE', message, { cause });
  }
}

/**
 * The store of a single server. Each record is a small JSON file in a folder that it has locked.
 */
export class FileStore implements Store {
  readonly journal: FileJournal;
  readonly #folder: string;
  readonly #unlock: () => Promise<void>;
  readonly #writes = new KeyedQueue();
  #closed = false;

  private constructor(folder: string, unlock: () => Promise<void>) {
    this.#folder = folder;
    this.#unlock = unlock;
    const path = join(folder, 'jobs', 'journal.ndjson');
    this.journal = new FileJournal(path, (work) => this.#inTurn(path, () => inFolder(work)));
  }

  static open(folder: string): Promise<FileStore> {
    return inFolder(async () => {
      for (const kind of KINDS) await durable.makePrivateFolder(join(folder, kind));
      return new FileStore(folder, await lockFolder(folder));
    });
  }

  /** A view of a folder that another process may have locked. It refuses `swap`. Do not `load` it. */
  static unlocked(folder: string): FileStore {
    const store = new FileStore(folder, () => Promise.resolve());
    store.#closed = true;
    return store;
  }

  async *load(kind: Kind): AsyncGenerator<Stored[]> {
    const folder = join(this.#folder, kind);
    const paths = (await inFolder(() => readdir(folder))).map((name) => join(folder, name));
    for (const path of paths) {
      if (path.endsWith(durable.UNFINISHED)) await rm(path, { force: true });
    }
    const places = paths.filter((path) => path.endsWith('.json'));
    for (let at = 0; at < places.length; at += BATCH) {
      yield await inFolder(async () => {
        await nextTurn();
        const batch = places.slice(at, at + BATCH);
        return batch.map((place) => ({ place, text: readFileSync(place, 'utf8') }));
      });
    }
  }

  /** Returns a record's path. The file name is a hash, because a device may have chosen the id. */
  placeOf(kind: Kind, id: string): string {
    const name = createHash('sha256').update(id).digest('hex').slice(0, 32);
    return join(this.#folder, kind, `${name}.json`);
  }

  get(kind: Kind, id: string): Promise<string | undefined> {
    return inFolder(() => durable.readIfPresent(this.placeOf(kind, id)));
  }

  async swap(
    kind: Kind,
    id: string,
    expected: string | undefined,
    next: string | undefined,
    token?: NewToken,
  ): Promise<boolean> {
    const path = this.placeOf(kind, id);
    return this.#inTurn(path, async () => {
      if ((await this.get(kind, id)) !== expected) return false;
      if (token && (await this.get('tokens', token.id)) !== undefined) return false;
      await inFolder(() =>
        next === undefined ? durable.removeDurably(path) : durable.writeFileDurably(path, next),
      );
      return !token || this.swap('tokens', token.id, undefined, token.text);
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#writes.idle();
    await this.#unlock();
  }

  async #inTurn<T>(path: string, work: () => Promise<T>): Promise<T> {
    if (this.#closed) throw new BackdialError('UNAVAILABLE', 'the store is closed');
    return this.#writes.run(path, work);
  }
}
