// The caller's side of a duplex run, which is a command with live input and output.
import type { Readable, Writable } from 'node:stream';
import { Deadline } from '../base/deadline.js';
import { BackdialError, toBackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { invalidOption, isObject } from '../base/options.js';
import { quote } from '../base/text.js';
import { protocolError } from '../mux/frame.js';
import { DataReader } from '../protocol/duplex/data-reader.js';
import { Incoming } from '../protocol/duplex/incoming.js';
import { Outgoing } from '../protocol/duplex/outgoing.js';
import * as duplex from '../protocol/duplex/records.js';
import { parseJson } from '../protocol/json.js';
import * as records from '../protocol/records.js';
import { encodeInput } from './client-call.js';
import { explainOldPeer } from './old-peer.js';
import { ReplyReader } from './reply.js';
import {
  type AgentChannel,
  type CallOptions,
  DEFAULT_TIMEOUT,
  type Route,
  waitOf,
} from './route.js';

/** `signal` and `timeout` apply to the whole run. With no `timeout`, only its start has a limit. */
export interface SpawnOptions extends CallOptions {
  /** Asks for a terminal. The device gives one only to a command that declares it. */
  terminal?: duplex.Terminal;
  /** JSON for a handler of the library's. A program takes none. */
  input?: unknown;
}

/** A command that is running on a device. */
export interface DuplexRun {
  /** Ending it ends the command's input. It is destroyed when the command stops reading. */
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Whether the device gave it a terminal. */
  readonly terminal: boolean;
  /** Resolves only when the device reports an exit. A lost link or a timeout rejects it. */
  readonly exited: Promise<duplex.Exit>;
  /** Sends a signal, by default SIGTERM. It does not wait behind input that is not being read. */
  kill(signal?: duplex.RunSignal): void;
  resize(size: duplex.TerminalSize): void;
  resize(columns: number, rows: number): void;
}

/** The link is not read while this many bytes of stdout, or of stderr, wait for their reader. */
const HIGH_WATER = 256 * 1024;

function checkTerminal(terminal: unknown): duplex.Terminal {
  if (!duplex.isSize(terminal)) {
    const expected = `{ columns, rows }, each a whole number from 1 to ${duplex.MAX_CELLS}`;
    throw invalidOption('the size of a terminal', expected, terminal);
  }
  const { type } = terminal as duplex.Terminal;
  if (type === undefined || duplex.isTerminalType(type)) return duplex.toTerminal(terminal);
  throw invalidOption('terminal.type', 'a name such as xterm-256color', type);
}

class RunReader extends ReplyReader {
  readonly stdin: Outgoing;
  readonly stdout = new Incoming((bytes) => this.#taken(bytes));
  readonly stderr = new Incoming((bytes) => this.#taken(bytes));
  /** Resolves with whether the command has a terminal. */
  readonly started: Promise<boolean>;
  readonly exited: Promise<duplex.Exit>;
  /** Whether the agent was reached, so that any refusal is its own. */
  reached: boolean;
  #state: 'starting' | 'running' | 'over' = 'starting';
  #reserved = 0;
  #onStart!: (terminal: boolean) => void;
  #onExit!: (exit: duplex.Exit) => void;
  #onFailure!: (error: BackdialError) => void;
  readonly #data = new DataReader({
    begin: (type, length) => this.#begin(type, length),
    piece: (type, bytes) => this.#piece(type, bytes),
  });

  constructor(opened: AgentChannel, limits: Limits) {
    super(opened, limits);
    this.reached = !opened.relayed;
    this.stdin = new Outgoing(opened.channel, duplex.STDIN, 0);
    this.exited = new Promise((resolve, reject) => {
      this.#onExit = resolve;
      this.#onFailure = reject;
    });
    this.started = new Promise((resolve, reject) => {
      this.#onStart = resolve;
      // This also handles the rejection for a caller who awaits `exited` late, or never.
      this.exited.catch(reject);
    });
  }

  send(type: number, value: unknown): void {
    if (this.#state === 'over') return;
    this.channel.write(records.encodeRecord(type, JSON.stringify(value)));
  }

  override data(bytes: Buffer): number {
    if (this.midRecord || !this.#data.wants(bytes)) return super.data(bytes);
    try {
      return this.#data.take(bytes);
    } catch (error) {
      this.reject(toBackdialError(error));
      return bytes.length;
    }
  }

  cancel(error: BackdialError): void {
    if (this.#state !== 'over') this.reject(error);
  }

  fail(error: BackdialError): void {
    if (this.#state === 'over') return;
    this.#onFailure(error);
    this.#finish(error);
  }

  protected override routed(): void {
    this.reached = true;
  }

  protected expectReply(type: number, length: number): void {
    const allowed =
      this.#state === 'starting'
        ? type === records.STREAM_START
        : type === duplex.CREDIT || type === records.STREAM_DONE;
    if (!allowed) throw records.unexpectedRecord(type);
    records.checkSize('the record', length, duplex.MAX_CONTROL);
  }

  protected reply(type: number, bytes: Buffer, start: number, end: number): void {
    const value = parseJson(bytes, this.limits, 'PROTOCOL_ERROR', start, end);
    if (type === records.STREAM_START) {
      this.#state = 'running';
      this.#onStart(isObject(value) && value.terminal === true);
    } else if (type === duplex.CREDIT) {
      if (!Number.isSafeInteger(value) || (value as number) < 0) {
        throw protocolError('its credit is not a number of bytes');
      }
      this.stdin.grant(value as number);
    } else {
      const exit = duplex.toExit(value);
      if (!exit) throw protocolError('its exit has neither a code nor a signal');
      this.#onExit(exit);
      this.channel.close();
      this.#finish();
    }
  }

  #output(type: number): Incoming {
    return type === duplex.STDOUT ? this.stdout : this.stderr;
  }

  #begin(type: number, length: number): void {
    const allowed = type === duplex.STDIN ? length === 0 : !this.#output(type).complete;
    if (this.#state !== 'running' || !allowed) throw records.unexpectedRecord(type);
    if (type === duplex.STDIN) this.stdin.destroy();
    else if (length === 0) this.#output(type).finish();
  }

  #piece(type: number, bytes: Buffer): void {
    this.channel.reserve(bytes.length);
    this.#reserved += bytes.length;
    this.#output(type).add(bytes);
    if (this.#isFull()) this.channel.pause();
  }

  #isFull(): boolean {
    return Math.max(this.stdout.waiting, this.stderr.waiting) >= HIGH_WATER;
  }

  #taken(bytes: number): void {
    if (this.#state === 'over') return;
    this.#reserved -= bytes;
    this.channel.reserve(-bytes);
    if (!this.#isFull()) this.channel.resume();
  }

  #finish(error?: BackdialError): void {
    this.#state = 'over';
    // Output that is still unread now belongs to the caller, who may never read it.
    this.channel.reserve(-this.#reserved);
    this.stdin.destroy(error);
    this.stdout.finish(error);
    this.stderr.finish(error);
  }
}

function handleOf(reader: RunReader, terminal: boolean): DuplexRun {
  const { stdin, stdout, stderr, exited } = reader;
  const kill = (signal: unknown = 'SIGTERM'): void => {
    if (duplex.isSignal(signal)) reader.send(duplex.SIGNAL, signal);
    else throw invalidOption('the signal', `one of ${duplex.SIGNALS.join(', ')}`, signal);
  };
  const resize = (size: duplex.TerminalSize | number, rows?: number): void => {
    const checked = checkTerminal(typeof size === 'number' ? { columns: size, rows } : size);
    if (terminal) reader.send(duplex.RESIZE, checked);
  };
  return { stdin, stdout, stderr, terminal, exited, kill, resize };
}

/** Starts a duplex run, at most once, and resolves when the device has started the command. */
export async function spawn(
  route: Route,
  id: string,
  name: string,
  options: SpawnOptions | undefined,
): Promise<DuplexRun> {
  if (typeof name !== 'string') throw invalidOption('the name of a command', 'a string', name);
  const wait = waitOf(options);
  const { input, terminal } = options ?? {};
  if (ArrayBuffer.isView(input)) throw invalidOption('input', 'JSON (bytes go to stdin)', input);
  const request = { input, terminal: terminal === undefined ? undefined : checkTerminal(terminal) };
  const { head } = encodeInput(request, route.limits);
  const what = `the command ${quote(name)}`;
  const starting = new Deadline(what, options, DEFAULT_TIMEOUT + wait);
  const running = new Deadline(what, options);
  let reader: RunReader | undefined;
  try {
    if (starting.error) throw starting.error;
    const opened = await route.open(id, { type: 'duplex', name }, starting, wait);
    const run = (reader = new RunReader(opened, route.limits));
    starting.onExpiry((error) => run.cancel(error));
    opened.channel.write(head);
    opened.channel.read(run);
    const hasTerminal = await run.started;
    running.onExpiry((error) => run.cancel(error));
    const clear = (): void => running.clear();
    run.exited.then(clear, clear);
    return handleOf(run, hasTerminal && terminal !== undefined);
  } catch (error) {
    running.clear();
    const end = reader?.reached ? `the agent ${quote(id)}` : 'the server';
    throw explainOldPeer(error, end, 'run a command with live input and output');
  } finally {
    starting.clear();
  }
}
