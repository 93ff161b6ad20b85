// `call --follow`: runs a command on many devices at once, and merges their lines as they come.
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { CommandError, hasCode, toBackdialError } from '../../base/errors.js';
import type { Client } from '../../client/client.js';
import type { Dialer } from '../../dialer/dialer.js';
import type { DuplexRun } from '../../dialer/duplex.js';
import type { CallOptions } from '../../dialer/route.js';
import { toJson } from '../terminal/output.js';
import type { Body } from './api.js';
import { remarkOnFailure, toLine, withId } from './call-many.js';
import { inputOf } from './link.js';
import { Tally } from './many-devices.js';

/** A longer line is printed in parts, so that a device cannot fill this process's memory. */
const LONGEST_LINE = 64 * 1024;

export interface Following extends CallOptions {
  name: string;
  body: Body | undefined;
  json: boolean;
  signal: AbortSignal;
}

type Show = (items: unknown[], to?: NodeJS.WriteStream) => Promise<unknown>;

async function showLines(
  output: Readable,
  show: (lines: string[]) => Promise<unknown>,
): Promise<void> {
  let rest = '';
  for await (const text of output.setEncoding('utf8')) {
    const lines = (rest + String(text)).split(/\r?\n/);
    rest = lines.pop() ?? '';
    if (rest.length > LONGEST_LINE) [lines[lines.length], rest] = [rest, ''];
    await show(lines);
  }
  if (rest) await show([rest]);
}

async function followProgram(run: DuplexRun, body: Body | undefined, show: Show): Promise<void> {
  run.stdin.end(body?.bytes);
  await Promise.all([
    showLines(run.stdout, show),
    showLines(run.stderr, (lines) => show(lines, process.stderr)),
  ]);
  const { exitCode, signal } = await run.exited;
  if (exitCode === 0) return;
  const how = signal ? `was ended by ${signal}` : `exited with code ${exitCode ?? ''}`;
  throw new CommandError(`the program ${how}`, { details: { exitCode, signal } });
}

/** A command that does not stream is run live if it is a program, so its lines still come early. */
async function followOne(device: Dialer, call: Following, show: Show): Promise<void> {
  const { name, body, wait, timeout, signal } = call;
  const { commands } = await device.describe({ wait, signal });
  const options = { wait, timeout, signal };
  if (!commands.some((each) => each.name === name && each.streaming)) {
    const run = await device.spawn(name, options).catch((error: unknown) => {
      if (!hasCode(error, 'UNSUPPORTED')) throw error;
    });
    if (run) return followProgram(run, body, show);
  }
  for await (const item of device.subscribe(name, inputOf(body), options)) await show([item]);
}

/** Resolves once the command has ended on every device. */
export async function followMany(client: Client, ids: string[], call: Following): Promise<void> {
  const { json, signal } = call;
  const tally = new Tally(ids.length);
  // All devices share one wait for a slow reader, so that each does not add its own listener.
  const drains = new Map<NodeJS.WriteStream, Promise<unknown>>();
  const write = async (text: string, to: NodeJS.WriteStream): Promise<unknown> => {
    if (!to.write(text) && !drains.has(to)) {
      drains.set(
        to,
        once(to, 'drain', { signal }).finally(() => drains.delete(to)),
      );
    }
    return drains.get(to);
  };
  const follow = async (id: string): Promise<void> => {
    const show: Show = (items, to = process.stdout) => {
      const format = (result: unknown): string =>
        json && to === process.stdout
          ? `${toJson(toLine({ id, ok: true, result }), false)}\n`
          : withId(id, result, '');
      return write(items.map(format).join(''), to);
    };
    try {
      await followOne(client.dialer(id), call, show);
      tally.add('succeeded');
    } catch (cause) {
      signal.throwIfAborted();
      const error = toBackdialError(cause);
      tally.addError(id, error);
      if (json) await write(`${toJson({ id, ok: false, error }, false)}\n`, process.stdout);
      else remarkOnFailure(id, error);
    }
  };
  await Promise.all(ids.map(follow));
  tally.finish();
}
