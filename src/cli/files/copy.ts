// Copies files and folders between this machine and one folder of one device.
import { lstat, mkdir, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { BackdialError, CommandError, hasCode } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { NoLinkError } from '../../client/no-link.js';
import { explainFileError } from '../../device/files/file-errors.js';
import { withSink } from '../../device/files/file-sink.js';
import { withSource } from '../../device/files/file-source.js';
import { entryOf, listFolder, makeFolder } from '../../device/files/folders.js';
import { namesIn } from '../../device/files/root.js';
import type { RemoteFolder } from '../../dialer/files.js';
import type { Entry } from '../../protocol/files/entries.js';
import type { OnProgress } from '../../protocol/files/transfer.js';
import { type Remote, joinPath } from './location.js';
import { Slots } from './slots.js';

const FILES_AT_ONCE = 32;
/** The most entries of one folder. It keeps a device from filling this process's memory. */
const MAX_ENTRIES = 1_000_000;

export interface CopySettings {
  recursive: boolean;
  /** Whether to try again after a lost link. The attempt then waits for the device. */
  retries: boolean;
  /** Adds to the totals of the progress line. */
  count(change: { done?: number; size?: number; files?: number }): void;
  skipped(place: string): void;
  /** One file or folder has failed, and the others go on. */
  failed(error: BackdialError): void;
}

/** How the two directions differ. `names` lead from the top of what is copied. */
interface Direction {
  show(names: string[]): string;
  list(names: string[]): Promise<Entry[]>;
  mkdir(names: string[]): Promise<unknown>;
  transfer(names: string[], onProgress: OnProgress): Promise<void>;
}

export async function listRemote(folder: RemoteFolder, path: string): Promise<Entry[]> {
  const entries: Entry[] = [];
  await folder.list(path, (page) => {
    for (const entry of page) entries.push(entry);
    if (entries.length > MAX_ENTRIES) throw new CommandError('it has over a million entries');
  });
  return entries;
}

/** Puts the place before the message of an error that is about one file. Others stay as they are. */
export function atPlace(place: string, cause: unknown): unknown {
  const error = explainFileError(cause);
  if (!hasCode(error, 'COMMAND_FAILED', 'INVALID_INPUT')) return error;
  return new BackdialError(error.code, `${place}: ${error.message}`, { cause });
}

export function showRemote({ id, folder, path }: Remote, names: string[] = []): string {
  return `${id}:${joinPath(folder, path, ...names)}`;
}

function unlessMissing(cause: unknown): undefined {
  const error = explainFileError(cause);
  if (
    hasCode(error, 'COMMAND_FAILED') &&
    isObject(error.details) &&
    error.details.code === 'ENOENT'
  )
    return;
  throw error;
}

function checkTarget(isFolder: boolean, mustBeFolder: boolean): void {
  if (mustBeFolder && !isFolder) throw new CommandError('there is no such folder');
}

export class Copy {
  readonly #folder: RemoteFolder;
  readonly #remote: Remote;
  readonly #settings: CopySettings;
  readonly #slots = new Slots(FILES_AT_ONCE);

  constructor(folder: RemoteFolder, remote: Remote, settings: CopySettings) {
    this.#folder = folder;
    this.#remote = remote;
    this.#settings = settings;
  }

  /** As with cp, a source goes into the target if that is a folder, and otherwise takes its name. */
  async upload(sources: string[]): Promise<void> {
    const [folder, remote] = [this.#folder, this.#remote];
    const into = await this.#step(showRemote(remote), async () => {
      const isFolder = (await folder.stat(remote.path).catch(unlessMissing))?.type === 'folder';
      checkTarget(isFolder, sources.length > 1 || /(^|\/)$/.test(remote.path));
      return isFolder;
    });
    if (into === undefined) return;
    const send = async (source: string): Promise<void> => {
      const found = await this.#step(source, () => stat(source));
      // As with cp, `folder/.` means what is in the folder.
      const name = into && !/^\.\.?$/.test(basename(source)) ? basename(source) : '';
      const pathOf = (names: string[]): string => joinPath(remote.path, name, ...names);
      const direction: Direction = {
        show: (names) => `${join(source, ...names)} to ${showRemote(remote, [name, ...names])}`,
        async list(names) {
          const pages = [];
          for await (const page of listFolder(join(source, ...names))) pages.push(page);
          return pages.flat();
        },
        mkdir: (names) => folder.mkdir(pathOf(names)),
        transfer: (names, onProgress) =>
          withSource(join(source, ...names), (file) =>
            folder.write(pathOf(names), file, onProgress),
          ),
      };
      if (found) await this.#copy(direction, [], entryOf(name, found));
    };
    await Promise.all(sources.map(send));
  }

  async download(target: string, mustBeFolder: boolean): Promise<void> {
    const [folder, remote] = [this.#folder, this.#remote];
    const into = await this.#step(target, async () => {
      const isFolder = (await stat(target).catch(unlessMissing))?.isDirectory() === true;
      checkTarget(isFolder, mustBeFolder);
      // A file is put in place by renaming, which would replace a link such as /dev/stdout.
      if (!isFolder && (await lstat(target).catch(unlessMissing))?.isSymbolicLink()) {
        throw new CommandError('it is a link; name the file that it leads to');
      }
      return isFolder;
    });
    if (into === undefined) return;
    const found = await this.#step(showRemote(remote), () => folder.stat(remote.path));
    if (!found) return;
    // The first name is the operator's own. Only those below it come from the device.
    const name = /(^|\/)\.$/.test(remote.path)
      ? ''
      : (namesIn(remote.path).at(-1) ?? remote.folder);
    const top = resolve(target, into ? name : '');
    const placeOf = (names: string[]): [root: string, names: string[]] =>
      names.length > 0 ? [top, names] : [dirname(top), [basename(top)]];
    const pathOf = (names: string[]): string => joinPath(remote.path, ...names);
    const direction: Direction = {
      show: (names) => `${showRemote(remote, names)} to ${[top, ...names].join('/')}`,
      list: (names) => listRemote(folder, pathOf(names)),
      mkdir: async (names) =>
        names.length > 0 ? makeFolder(top, names) : mkdir(top, { recursive: true }),
      transfer: (names, onProgress) =>
        withSink(...placeOf(names), (sink) => folder.read(pathOf(names), sink, onProgress)),
    };
    await this.#copy(direction, [], found);
  }

  async #copy(direction: Direction, names: string[], { type, size }: Entry): Promise<void> {
    const settings = this.#settings;
    const place = direction.show(names);
    if (type === 'folder') {
      const entries = await this.#step(place, async () => {
        if (!settings.recursive) throw new CommandError('it is a folder; add -r to copy it');
        await direction.mkdir(names);
        return direction.list(names);
      });
      const each = (entry: Entry): Promise<void> =>
        this.#copy(direction, [...names, entry.name], entry);
      await Promise.all(entries?.map(each) ?? []);
    } else if (type === 'file' || names.length === 0) {
      settings.count({ size });
      let counted = 0;
      const onProgress = (done: number): void => {
        settings.count({ done: done - counted });
        counted = done;
      };
      await this.#step(place, async () => {
        await direction.transfer(names, onProgress);
        settings.count({ files: 1 });
      });
    } else if (type === 'other' && names.at(-1)?.includes('\ufffd')) {
      settings.failed(new CommandError(`${place}: its name is not UTF-8, so it cannot be copied`));
    } else settings.skipped(place);
  }

  /** Gives undefined if one file has failed. A failure of the link or the token ends the copy. */
  #step<T>(place: string, work: () => Promise<T>): Promise<T | undefined> {
    return this.#slots.run(async () => {
      for (;;) {
        try {
          return await work();
        } catch (cause) {
          if (this.#settings.retries && wasCut(cause)) continue;
          const error = atPlace(place, cause);
          if (!hasCode(error, 'COMMAND_FAILED', 'INVALID_INPUT')) throw error;
          this.#settings.failed(error);
          return undefined;
        }
      }
    });
  }
}

/** Whether a stream was open, and lost its link. */
export function wasCut(error: unknown): boolean {
  return hasCode(error, 'LINK_CLOSED') && !(error instanceof NoLinkError);
}
