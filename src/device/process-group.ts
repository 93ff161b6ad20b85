import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import type { Exit } from '../protocol/duplex/records.js';
import { systemProgram } from './batch-file.js';

const WINDOWS = process.platform === 'win32';

/** A program that leads a process group. A `ChildProcess` is one. */
export interface Leader {
  readonly pid?: number;
  kill(): unknown;
  once(event: 'exit', listener: (exitCode: number | null, signal: string | null) => void): unknown;
}

/** How long a program gets between SIGTERM and SIGKILL. */
const GRACE = 2000;
const CHECK = 20;

/** Signals a process group, and returns whether it still has a member. Signal 0 only checks. */
function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-leader, signal);
  } catch {
    return false;
  }
}

/**
 * Tracks the programs that an agent is running, and kills them when the agent exits. A process that
 * was started by an already finished program is left running.
 */
export class ProcessGroups {
  readonly #leaders = new Set<number>();
  readonly #endings = new Map<number, Promise<void>>();

  constructor() {
    process.once('exit', () => {
      for (const leader of [...this.#leaders, ...this.#endings.keys()]) {
        if (!WINDOWS) signalGroup(leader, 'SIGKILL');
        // Windows reuses an id as soon as its process has gone, so only a running one is named.
        else if (this.#leaders.has(leader)) spawnSync(...taskkill(leader));
      }
    });
  }

  /** Tracks a program that has just started, and resolves when it exits. */
  add(child: Leader): Promise<Exit> {
    const { pid } = child;
    if (pid !== undefined) this.#leaders.add(pid);
    return new Promise((resolve) => {
      child.once('exit', (exitCode, signal) => {
        if (pid !== undefined) this.#leaders.delete(pid);
        resolve({ exitCode, signal: signal ?? undefined });
      });
    });
  }

  /** Signals a running program, and whatever it has started. Windows can only end them. */
  signal(child: Leader, signal: NodeJS.Signals): void {
    if (WINDOWS) this.end(child);
    else if (child.pid !== undefined && this.#leaders.has(child.pid))
      signalGroup(child.pid, signal);
  }

  /** Ends a running program, and whatever it has started. */
  end(child: Leader): void {
    const { pid } = child;
    if (pid === undefined || !this.#leaders.delete(pid)) return;
    const ending = WINDOWS ? endTree(child, pid) : endGroup(pid);
    this.#endings.set(pid, ending);
    void ending.then(() => this.#endings.delete(pid));
  }

  /** Resolves when the programs that are being ended are gone. */
  async settled(): Promise<void> {
    await Promise.all(this.#endings.values());
  }
}

async function endGroup(leader: number): Promise<void> {
  const until = performance.now() + GRACE;
  // Poll until the group is empty. Other members may outlive the leader, and no event reports that
  // the last one has exited.
  for (let alive = signalGroup(leader, 'SIGTERM'); alive; alive = signalGroup(leader, 0)) {
    if (performance.now() > until) {
      signalGroup(leader, 'SIGKILL');
      return;
    }
    await new Promise((resolve) => setTimeout(resolve, CHECK));
  }
}

/** The arguments of `spawn` that end a process on Windows, and all that it has started. */
function taskkill(pid: number): [string, string[], { stdio: 'ignore'; windowsHide: true }] {
  const args = ['/pid', String(pid), '/t', '/f'];
  return [systemProgram('taskkill.exe'), args, { stdio: 'ignore', windowsHide: true }];
}

async function endTree(child: Leader, pid: number): Promise<void> {
  try {
    await once(spawn(...taskkill(pid)), 'close');
  } catch {
    // It may be missing, or forbidden by a policy.
  }
  // If taskkill failed, at least the program itself must end, because its call waits for that.
  child.kill();
}
