import { type ChildProcess, spawn } from 'node:child_process';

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
      for (const leader of [...this.#leaders, ...this.#endings.keys()])
        signalGroup(leader, 'SIGKILL');
    });
  }

  add(child: ChildProcess): void {
    const { pid } = child;
    if (pid === undefined) return;
    this.#leaders.add(pid);
    child.once('exit', () => this.#leaders.delete(pid));
  }

  /** Ends a running program, and whatever it has started. */
  end({ pid }: ChildProcess): void {
    if (pid === undefined || !this.#leaders.delete(pid)) return;
    const ending = process.platform === 'win32' ? endTree(pid) : endGroup(pid);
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

function endTree(pid: number): Promise<void> {
  return new Promise((resolve) => {
    spawn('taskkill', ['/pid', String(pid), '/t', '/f'], { stdio: 'ignore', windowsHide: true })
      .once('error', () => resolve())
      .once('close', () => resolve());
  });
}
