// The CPU time that a transfer costs, as Linux counts it.
import { readFileSync } from 'node:fs';

const TICKS_A_SECOND = 100;
/** Fewer ticks than this give no useful figure. */
const LEAST_SECONDS = 10 / TICKS_A_SECOND;

/** User and system seconds of a process and those below it, since sshd works in a child. */
export function cpuSecondsOf(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12, 14).map(Number);
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return children.reduce((sum, id) => sum + cpuSecondsOf(id), (user + system) / TICKS_A_SECOND);
}

/** The CPU seconds that `programs` use during the next work that `peer` measures. */
export async function cpuDuringWork(peer, programs) {
  const used = () => programs.reduce((sum, program) => sum + program.cpuSeconds, 0);
  await peer.expect(/^measuring$/);
  const before = used();
  await peer.expect(/^measured$/);
  return used() - before;
}

export const BULK_FIGURES = {
  down: 'Agent to server, MB/s',
  downCpu: 'CPU s/GB',
  up: 'Server to agent, MB/s',
  upCpu: 'CPU s/GB',
};

/** The values of `BULK_FIGURES`, from `{ down, up }`: the figures of transfers of `size` bytes. */
export function bulkFigures(size, transfers) {
  return Object.fromEntries(
    Object.entries(transfers).flatMap(([way, { MBps, cpuSeconds }]) => [
      [way, MBps],
      ...(cpuSeconds < LEAST_SECONDS ? [] : [[`${way}Cpu`, cpuSeconds / (size / 1e9)]]),
    ]),
  );
}
