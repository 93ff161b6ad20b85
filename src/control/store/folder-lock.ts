import { randomBytes } from 'node:crypto';
import { readdir, rm, stat, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readIfPresent, writeFileDurably } from '../../base/durable-file.js';
import { BackdialError } from '../../base/errors.js';
import {
  type ProcessIdentity,
  canTellApart,
  stateOf,
  thisProcess,
} from '../../base/process-identity.js';

const LOCK_FILE = /^lock-[0-9a-f]+\.json$/;
const HEARTBEAT = 1000;
/**
 * If a lock's process cannot be identified from here, the lock counts as held until its file has
 * not been touched for this long.
 */
const STALE = 5000;

interface Holder extends ProcessIdentity {
  version: 1;
}

async function keepsBeating(path: string): Promise<boolean> {
  const touched = (): Promise<number | undefined> =>
    stat(path).then(
      ({ mtimeMs }) => mtimeMs,
      () => undefined,
    );
  const first = await touched();
  for (let waited = 0; waited < STALE; waited += HEARTBEAT / 4) {
    await sleep(HEARTBEAT / 4);
    const now = await touched();
    if (now !== first) return now !== undefined;
  }
  return false;
}

async function checkReleased(folder: string, path: string): Promise<void> {
  const text = await readIfPresent(path);
  if (text === undefined) return;
  let holder: Holder | undefined;
  try {
    holder = JSON.parse(text) as Holder;
  } catch {
    // The file is unreadable, so only its heartbeat can show whether the lock is held.
  }
  const state = holder ? stateOf(holder) : 'elsewhere';
  const here = state === 'running' ? holder : undefined;
  if ((here && canTellApart(here)) || (state !== 'ended' && (await keepsBeating(path)))) {
    const who = here ? `process ${here.pid}` : 'on another machine or in another container';
    const message = `${folder} is in use by another server (${who}); stop it, let it finish stopping, or choose another --data`;
    throw new BackdialError('CONFLICT', message);
  }
  await rm(path, { force: true });
}

/**
 * Locks a folder for this process, and resolves with a function that unlocks it. Each process
 * writes its own lock file before it looks for others, so two can never both get the lock.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  const name = `lock-${randomBytes(6).toString('hex')}.json`;
  const path = join(folder, name);
  const holder: Holder = { version: 1, ...thisProcess() };
  await writeFileDurably(path, JSON.stringify(holder));
  const beat = (): void => void utimes(path, new Date(), new Date()).catch(() => undefined);
  const heartbeat = setInterval(beat, HEARTBEAT).unref();
  const release = async (): Promise<void> => {
    clearInterval(heartbeat);
    await rm(path, { force: true });
  };
  try {
    const others = (await readdir(folder)).filter((file) => LOCK_FILE.test(file) && file !== name);
    await Promise.all(others.map((file) => checkReleased(folder, join(folder, file))));
  } catch (error) {
    await release();
    throw error;
  }
  return release;
}
