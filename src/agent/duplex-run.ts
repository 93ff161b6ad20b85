import { finished } from 'node:stream/promises';
import { BackdialError } from '../base/errors.js';
import { isObject } from '../base/options.js';
import { quote } from '../base/text.js';
import type { DuplexContext, DuplexHandler } from '../dialer/commands.js';
import type { Channel } from '../mux/channel.js';
import { DataReader } from '../protocol/duplex/data-reader.js';
import { Incoming } from '../protocol/duplex/incoming.js';
import { Outgoing } from '../protocol/duplex/outgoing.js';
import * as duplex from '../protocol/duplex/records.js';
import { parseJson } from '../protocol/json.js';
import type { Preface } from '../protocol/preface.js';
import * as records from '../protocol/records.js';
import type { CommandHost } from './command-run.js';
import { type Command, validate } from './command-table.js';
import { InputWindow } from './input-window.js';
import { RunContext } from './run-context.js';

/** Reads what a handler returned. Only a number, or an object like `Exit`, says more than success. */
function exitOf(result: unknown): duplex.Exit {
  if (typeof result !== 'number') return duplex.toExit(result) ?? { exitCode: 0 };
  if (Number.isSafeInteger(result)) return { exitCode: result };
  throw new TypeError(`a duplex handler returned ${result}, which is not an exit code`);
}

/** One duplex run, on the device. It gives the handler live streams, and reports its exit. */
export class DuplexRun extends records.RecordReader {
  readonly #host: CommandHost;
  readonly #command: Command;
  readonly #handler: DuplexHandler;
  readonly #sentAt: number | undefined;
  readonly #context: RunContext;
  readonly #window: InputWindow;
  readonly #stdin = new Incoming((bytes) => this.#taken(bytes));
  readonly #stdout: Outgoing;
  readonly #stderr: Outgoing;
  #state: 'new' | 'starting' | 'running' | 'over' = 'new';
  #terminal: duplex.Terminal | undefined;
  #onSignal: ((signal: duplex.RunSignal) => void) | undefined;
  #onResize: ((size: duplex.TerminalSize) => void) | undefined;
  readonly #data = new DataReader({
    begin: (type, length) => {
      const allowed = type === duplex.STDIN && this.#state === 'running' && !this.#stdin.complete;
      if (!allowed) throw records.unexpectedRecord(type);
      this.#window.spend(length);
      if (length === 0) this.#stdin.finish();
    },
    piece: (_type, bytes) => {
      this.channel.reserve(bytes.length);
      this.#stdin.add(bytes);
    },
  });

  constructor(channel: Channel, host: CommandHost, command: Command, preface: Preface) {
    super(channel);
    if (!command.duplex) {
      const message = `${quote(command.name)} has no live input and output: call it instead`;
      throw new BackdialError('UNSUPPORTED', message);
    }
    this.#host = host;
    this.#command = command;
    this.#handler = command.duplex;
    this.#sentAt = preface.at;
    this.#context = new RunContext(command.timeout ?? Infinity, this);
    this.#window = new InputWindow(channel, host.limits.streamBufferBytes);
    this.#stdout = new Outgoing(channel, duplex.STDOUT);
    this.#stderr = new Outgoing(channel, duplex.STDERR);
  }

  override data(bytes: Buffer): number {
    if (this.#state === 'over') return bytes.length;
    if (this.midRecord || !this.#data.wants(bytes)) return super.data(bytes);
    this.#guard(() => (bytes = bytes.subarray(0, this.#data.take(bytes))));
    return bytes.length;
  }

  /** The caller ends its side only when it has gone. The end of stdin is a record. */
  end(): void {
    this.reject(new BackdialError('PROTOCOL_ERROR', 'the caller left before the command ended'));
  }

  fail(error: BackdialError): void {
    if (this.#state === 'over') return;
    this.#state = 'over';
    this.#context.cancel(error);
    for (const stream of [this.#stdin, this.#stdout, this.#stderr]) stream.destroy(error);
  }

  timedOut(error: BackdialError): void {
    this.reject(error);
  }

  protected reject(error: BackdialError): void {
    if (this.#state === 'over') return;
    this.fail(error);
    records.refuse(this.channel, error);
  }

  protected expect(type: number, length: number): void {
    if (this.#state === 'new' && type === records.JSON_VALUE) {
      records.checkSize('the input', length, this.#host.limits.inputBytes, 'inputBytes');
    } else if (this.#state === 'running' && (type === duplex.SIGNAL || type === duplex.RESIZE)) {
      records.checkSize('the record', length, duplex.MAX_CONTROL);
    } else throw records.unexpectedRecord(type);
  }

  protected record(type: number, bytes: Buffer, start: number, end: number): void {
    const value = parseJson(bytes, this.#host.limits, 'PROTOCOL_ERROR', start, end);
    if (type === duplex.SIGNAL) {
      if (duplex.isSignal(value)) this.#signal(value);
    } else if (type === duplex.RESIZE) {
      const { columns, rows } = duplex.toTerminal(value);
      if (!this.#terminal) return;
      Object.assign(this.#terminal, { columns, rows });
      this.#guard(() => this.#onResize?.({ columns, rows }));
    } else {
      const { input, terminal } = isObject(value) ? value : {};
      if (terminal && this.#command.terminal) this.#terminal = duplex.toTerminal(terminal);
      this.channel.reserve(end - start);
      this.#host.commands.enter(this.#command, end - start);
      this.#state = 'starting';
      void this.#run(input).finally(() => this.#host.commands.leave(this.#command, end - start));
    }
  }

  /** Runs code that may call a listener of the handler's. An exception fails only this run. */
  #guard(work: () => unknown): void {
    try {
      work();
    } catch (error) {
      this.reject(error instanceof BackdialError ? error : this.#present(error));
    }
  }

  /** The device's own errors about a start are shown as they are. A handler's may be hidden. */
  #present(error: unknown): BackdialError {
    const { confirmsStart, name } = this.#command;
    const own = confirmsStart && this.#state === 'starting' && error instanceof BackdialError;
    return own ? error : this.#host.present(error, name);
  }

  /** As with a process, a signal that nothing handles ends the run. */
  #signal(signal: duplex.RunSignal): void {
    const listener = this.#onSignal;
    if (listener) {
      this.#guard(() => listener(signal));
      return;
    }
    this.fail(new BackdialError('ABORTED', `the caller sent ${signal}`));
    this.#exit({ exitCode: null, signal });
  }

  #taken(bytes: number): void {
    this.channel.reserve(-bytes);
    if (this.#state !== 'running' || this.#stdin.destroyed) return;
    this.#window.free(bytes, this.#stdin.waiting === 0);
  }

  readonly #confirmStart = (): void => {
    if (this.#state !== 'starting') return;
    this.#state = 'running';
    const body = JSON.stringify({ terminal: this.#terminal !== undefined });
    this.channel.write(records.encodeRecord(records.STREAM_START, body));
    this.#window.free(0, false);
    this.#stdin.once('close', () => {
      if (this.#state !== 'running' || this.#stdin.complete) return;
      this.channel.write(records.recordHeader(duplex.STDIN, 0));
    });
  };

  async #run(input: unknown): Promise<void> {
    const command = this.#command;
    const context = this.#context;
    const { clock } = this.channel;
    const given: DuplexContext = {
      signal: context.signal,
      stdin: this.#stdin,
      stdout: this.#stdout,
      stderr: this.#stderr,
      terminal: this.#terminal,
      onSignal: (listener) => void (this.#onSignal = listener),
      onResize: (listener) => void (this.#onResize = listener),
      confirmStart: this.#confirmStart,
    };
    try {
      // The caller may have given up already, as in CommandRun.
      await (clock.isLate(this.#sentAt) && new Promise<void>((done) => clock.afterRoundTrip(done)));
      const checked = command.input ? await validate(command.input, input) : { value: input };
      if (checked instanceof BackdialError) this.reject(checked);
      if (checked instanceof BackdialError || context.cancelled) return;
      if (!command.confirmsStart) this.#confirmStart();
      const exit = exitOf(await this.#handler(checked.value, given));
      await this.#flush();
      if (this.#state !== 'over') this.#exit(exit);
    } catch (error) {
      // What the handler wrote before it failed may explain the failure, so it goes first.
      await Promise.all(
        [this.#stdout, this.#stderr]
          .filter((stream) => stream.writable)
          .map((stream) => new Promise((done) => stream.write('', done))),
      );
      if (this.#state !== 'over') this.reject(this.#present(error));
    } finally {
      context.finish();
    }
  }

  /** Sends the rest of the output. It throws if the handler destroyed a stream and so lost some. */
  async #flush(): Promise<void> {
    await Promise.all([this.#stdout, this.#stderr].map((stream) => finished(stream.end())));
  }

  #exit(exit: duplex.Exit): void {
    this.#state = 'over';
    this.#stdin.destroy();
    this.channel.write(records.encodeRecord(records.STREAM_DONE, JSON.stringify(exit)));
    // Input may still be on its way, and `close` would answer it with a reset.
    this.channel.end(() => (this.channel.wanted = false));
  }
}
