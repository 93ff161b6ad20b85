import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { attempt } from './attempt.js';
import { systemCode } from './errors.js';

/** What a process writes into a file, so that others can tell whether it still runs. */
export interface ProcessIdentity {
  pid: number;
  /** Identifies the host, boot and PID namespace in which `pid` is valid. */
  machine: string;
  started: string | undefined;
}

function thisMachine(): string {
  const boot = attempt(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim());
  return [hostname(), boot, attempt(() => readlinkSync('/proc/self/ns/pid'))].join(' ');
}

/** The start time of a process, on Linux. It distinguishes two processes with the same id. */
function startTime(pid: number): string | undefined {
  return attempt(() => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ');
    return fields[0] === 'Z' ? 'ended' : fields[19];
  });
}

export function thisProcess(): ProcessIdentity {
  const { pid } = process;
  return { pid, machine: thisMachine(), started: startTime(pid) };
}

/**
 * Whether a process still runs. `elsewhere` means that it is from another machine, container or
 * boot, and so cannot be checked from here.
 */
export function stateOf({
  pid,
  machine,
  started,
}: ProcessIdentity): 'running' | 'ended' | 'elsewhere' {
  if (machine !== thisMachine()) return 'elsewhere';
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (systemCode(error) !== 'EPERM') return 'ended';
  }
  const now = startTime(pid);
  if (now === 'ended') return now;
  return now === undefined || started === undefined || now === started ? 'running' : 'ended';
}

/**
 * Whether a reused id can be detected. Without /proc, a process that seems to be `running` may be a
 * later one with the same id.
 */
export function canTellApart({ pid, started }: ProcessIdentity): boolean {
  return started !== undefined && startTime(pid) !== undefined;
}
