// Keeps the descriptors of open terminals from the programs that the agent starts. Node cannot mark
// a descriptor close-on-exec. A program that inherited one could type into another person's shell.
import { openSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Stream } from 'node:stream';

type Stdio = ('pipe' | 'ignore' | number | Stream)[];

export const terminalDescriptors = new Set<number>();

let blank: number | undefined;

/** Extends the `stdio` option of `spawn`, so that /dev/null takes the place of each terminal. */
export function withoutTerminals(stdio: Stdio): Stdio {
  const length = Math.max(stdio.length - 1, ...terminalDescriptors) + 1;
  return Array.from({ length }, (_, descriptor) =>
    terminalDescriptors.has(descriptor)
      ? (blank ??= openSync(devNull, 'r'))
      : (stdio[descriptor] ?? 'ignore'),
  );
}
