// Makes real pipes for a program's standard streams. Node gives a child process sockets, and Linux
// cannot open a socket by name, so `echo oops > /dev/stderr` would fail. Node cannot create a pipe,
// so a shell creates them and we open them through /proc.
import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import { withoutTerminals } from './terminal/descriptors.js';

/**
 * A shell script that keeps pipes open as descriptors 3, 4 and 5. It prints its process id, and
 * then waits for its input to end.
 */
const HOLD_PIPES =
  'exec 6<&0; : | { : | { : | { read -r id rest </proc/self/stat; echo $id; read -r rest <&6; } 5<&0; } 4<&0; } 3<&0';

export interface Pipes {
  /** The program's ends of stdin, stdout and stderr. We close our copies after it has started. */
  theirs: number[];
  ours: [Socket, Socket, Socket];
}

function openEnds(holder: number): Pipes | undefined {
  const opened: number[] = [];
  const open = (descriptor: number, mode: 'r' | 'w'): number => {
    const fd = openSync(`/proc/${holder}/fd/${descriptor}`, mode);
    opened.push(fd);
    return fd;
  };
  try {
    const theirs = [open(3, 'r'), open(4, 'w'), open(5, 'w')];
    const [input, output, error] = [open(3, 'w'), open(4, 'r'), open(5, 'r')];
    const reader = (fd: number): Socket => new Socket({ fd, writable: false });
    const writer = new Socket({ fd: input, readable: false });
    return { theirs, ours: [writer, reader(output), reader(error)] };
  } catch {
    for (const fd of opened) closeSync(fd);
    return undefined;
  }
}

/**
 * Makes three real pipes. Returns undefined if this system does not need them or cannot make them.
 */
export async function makePipes(): Promise<Pipes | undefined> {
  if (process.platform !== 'linux') return undefined;
  return new Promise<Pipes | undefined>((resolve, reject) => {
    const shell = spawn('/bin/sh', ['-c', HOLD_PIPES], {
      env: {},
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    shell.on('error', reject).once('close', () => resolve(undefined));
    shell.stdout.once('data', (line: Buffer) => {
      resolve(openEnds(Number(line.toString())));
      shell.stdin.destroy();
    });
  }).catch(() => undefined);
}

/**
 * Discards all further data from a pipe. Closing the pipe would kill its writer with SIGPIPE, so a
 * `cat` process reads it instead. That costs the agent nothing, and keeps working after the agent
 * stops.
 */
export function discardRest(pipe: Socket): void {
  if (pipe.destroyed) return;
  const readHere = (): void => void pipe.resume().unref();
  try {
    if (process.platform === 'win32') readHere();
    else {
      spawn('cat', {
        stdio: withoutTerminals([pipe, 'ignore', 'ignore']),
        cwd: '/',
        detached: true,
      })
        .once('spawn', () => pipe.destroy())
        .on('error', readHere)
        .unref();
    }
  } catch {
    readHere();
  }
}
