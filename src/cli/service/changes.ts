// Changes a machine in steps that can all be undone.
import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { messageOf } from '../../base/errors.js';
import { describeFileError } from '../usage-error.js';

export interface Owner {
  uid: number;
  gid: number;
}

const WINDOWS = process.platform === 'win32';

function holds(path: string, content: Buffer, mode: number, owner?: Owner): boolean {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats?.size !== content.length) return false;
  const sameOwner = !owner || (stats.uid === owner.uid && stats.gid === owner.gid);
  const sameAccess = WINDOWS || ((stats.mode & 0o777) === mode && sameOwner);
  return sameAccess && fs.readFileSync(path).equals(content);
}

function writeNew(path: string, content: Buffer, mode: number, owner?: Owner): void {
  fs.writeFileSync(path, content, { flag: 'wx', mode: 0o600, flush: true });
  if (owner) fs.chownSync(path, owner.uid, owner.gid);
  // The mode is set apart, because the umask would narrow it.
  fs.chmodSync(path, mode);
}

export class Changes {
  /** A sentence for each change so far. */
  readonly made: string[] = [];
  readonly #undoSteps: (() => void)[] = [];
  readonly #backups: string[] = [];

  /** Adds a step to the rollback, which takes its steps in reverse order. */
  onRollBack(undo: () => void): void {
    this.#undoSteps.push(undo);
  }

  record(sentence: string, undo?: () => void): void {
    this.made.push(sentence);
    if (undo) this.onRollBack(undo);
  }

  /**
   * Makes a folder and those above it, if they are missing. A rollback removes it with its content,
   * unless `keeps` then returns true.
   */
  folder(path: string, mode = 0o755, owner?: Owner, keeps = (): boolean => false): void {
    if (fs.existsSync(path)) return;
    this.folder(dirname(path), 0o755, undefined, keeps);
    try {
      fs.mkdirSync(path, 0o700);
    } catch (cause) {
      throw new Error(`cannot make the folder ${path}: ${describeFileError(cause)}`, { cause });
    }
    this.record(`Made the folder ${path}`, () => {
      if (!keeps()) fs.rmSync(path, { recursive: true, force: true });
      // The account is about to be removed, and a later one could get its number.
      else if (owner) fs.chownSync(path, 0, 0);
    });
    if (owner) fs.chownSync(path, owner.uid, owner.gid);
    fs.chmodSync(path, mode);
  }

  /** Puts a whole file in place at once. Returns false if it was already so. */
  write(path: string, content: Buffer | string, mode: number, owner?: Owner): boolean {
    const bytes = typeof content === 'string' ? Buffer.from(content) : content;
    this.folder(dirname(path));
    const draft = `${path}.${process.pid}.new`;
    try {
      if (holds(path, bytes, mode, owner)) return false;
      writeNew(draft, bytes, mode, owner);
      const existed = fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined;
      // Windows cannot replace a running program, but it can rename one.
      if (existed) this.#backUp(path, WINDOWS ? fs.renameSync : fs.linkSync);
      else this.onRollBack(() => fs.rmSync(path, { force: true }));
      fs.renameSync(draft, path);
      this.record(`${existed ? 'Replaced' : 'Wrote'} ${path}`);
      return true;
    } catch (cause) {
      attempt(() => fs.rmSync(draft));
      throw new Error(`cannot write ${path}: ${describeFileError(cause)}`, { cause });
    }
  }

  /** Removes a file or a folder, if it is there. */
  remove(path: string): void {
    if (!fs.existsSync(path)) return;
    this.#backUp(path, fs.renameSync);
    this.record(`Removed ${path}`);
  }

  /** Drops what was kept for a rollback. */
  commit(): void {
    for (const path of this.#backups) attempt(() => fs.rmSync(path, { recursive: true }));
  }

  /** Undoes every change, and returns the reason for each step that failed. */
  rollBack(): string[] {
    return this.#undoSteps.toReversed().flatMap((undo) => {
      try {
        undo();
        return [];
      } catch (error) {
        return [messageOf(error)];
      }
    });
  }

  #backUp(path: string, keep: (from: string, to: string) => void): void {
    const backup = `${path}.${process.pid}.old`;
    keep(path, backup);
    this.#backups.push(backup);
    this.onRollBack(() => {
      fs.renameSync(backup, path);
      // Renaming does nothing if both names are still links to one file.
      fs.rmSync(backup, { force: true });
    });
  }
}

/** Runs `work`, and undoes its changes if it throws. The error then says what state is left. */
export async function allOrNothing(
  work: (changes: Changes) => Promise<void> | void,
  kept = (): string | undefined => undefined,
): Promise<string[]> {
  const changes = new Changes();
  try {
    await work(changes);
  } catch (error) {
    const faults = changes.rollBack();
    const exception = kept();
    const clean = `Nothing was changed${exception ? `, except that ${exception}` : ''}.`;
    const state = faults.length > 0 ? `Not all could be undone: ${faults.join('; ')}` : clean;
    if (error instanceof Error) error.message = `${error.message.trim()}\n${state}`;
    throw error;
  }
  changes.commit();
  return changes.made;
}
