import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { quote } from '../base/text.js';
import type { Channel } from '../mux/channel.js';
import { protocolError } from '../mux/frame.js';
import type { Callback } from '../mux/transport.js';
import type { Preface } from '../protocol/preface.js';
import * as records from '../protocol/records.js';
import { BORROWED, decodeValue, encodeValue, isValueRecord } from '../protocol/value.js';
import { type Command, type CommandTable, validate } from './command-table.js';
import { type ItemSource, itemsOf } from './item-source.js';
import { RunContext } from './run-context.js';

export interface CommandHost {
  readonly limits: Limits;
  readonly commands: CommandTable;
  /** Decides what the caller is told about a handler's exception. */
  present(error: unknown, command: string): BackdialError;
}

/** The bytes counted for each item besides its data. This limits the number of tiny items. */
const ITEM_COST = 256;
const READ = Promise.resolve();

/** One run of a command, on the device: it reads the input, runs the handler and answers. */
export class CommandRun extends records.RecordReader {
  readonly #host: CommandHost;
  readonly #command: Command;
  readonly #mayStream: boolean;
  readonly #context: RunContext;
  readonly #sentAt: number | undefined;
  #started = false;

  constructor(channel: Channel, host: CommandHost, command: Command, preface: Preface) {
    super(channel);
    this.#host = host;
    this.#command = command;
    this.#mayStream = preface.stream === true;
    this.#sentAt = preface.at;
    const timeout = Math.min(preface.timeout ?? Infinity, command.timeout ?? Infinity);
    this.#context = new RunContext(timeout, this);
    if (command.seesContext) this.#context.makeCopyable();
  }

  end(): void {
    if (!this.#started) this.reject(protocolError('it ended the stream before the input'));
  }

  fail(error: BackdialError): void {
    this.#context.cancel(error);
  }

  timedOut(error: BackdialError): void {
    this.reject(error);
  }

  protected reject(error: BackdialError): void {
    this.#context.cancel(error);
    records.refuse(this.channel, error);
  }

  protected expect(type: number, length: number): void {
    if (this.#started || !isValueRecord(type)) throw records.unexpectedRecord(type);
    records.checkSize('the input', length, this.#host.limits.inputBytes, 'inputBytes');
  }

  protected record(type: number, bytes: Buffer, start: number, end: number): void {
    this.#started = true;
    this.channel.reserve(end - start);
    const input = decodeValue(type, bytes, start, end, this.#host.limits);
    this.#host.commands.enter(this.#command, end - start);
    if (this.#command.timeout !== undefined) this.#context.startTimer();
    void this.#run(input, end - start);
  }

  async #run(input: unknown, inputBytes: number): Promise<void> {
    const command = this.#command;
    const context = this.#context;
    const { clock } = this.channel;
    try {
      // The caller may have given up already. A reset that came in the same read is handled during
      // any await, and one behind a command that was held up arrives within a round trip.
      await (clock.isLate(this.#sentAt)
        ? new Promise<void>((done) => clock.afterRoundTrip(done))
        : READ);
      const checked = command.input ? await validate(command.input, input) : { value: input };
      if (checked instanceof BackdialError) this.reject(checked);
      else if (!context.cancelled) {
        const result = await command.run(checked.value, context);
        const items = itemsOf(result);
        if (items) await this.#stream(items);
        else this.#answer(result);
      }
    } catch (error) {
      // A cancelled handler often stops by throwing. Nobody waits for its result, so that is
      // ignored.
      if (!context.cancelled) records.refuse(this.channel, this.#host.present(error, command.name));
    } finally {
      context.finish();
      this.#host.commands.leave(command, inputBytes);
    }
  }

  #answer(result: unknown): void {
    if (this.#context.cancelled) return;
    const { contentType } = this.#command;
    if (contentType) this.channel.write(records.encodeRecord(records.CONTENT_TYPE, contentType));
    this.#send(result);
    this.channel.close();
  }

  /**
   * Writes one value and returns its size. That size counts as buffered until the caller of this
   * method releases it.
   */
  #send(value: unknown, done?: Callback): number {
    const { head, body, size } = encodeValue(value);
    try {
      records.checkSize('the result', size, this.#host.limits.resultBytes, 'resultBytes');
      this.channel.reserve(size);
    } catch (error) {
      this.reject(error as BackdialError);
      return 0;
    }
    if (body) this.channel.write(head);
    this.channel.write(body ?? head, done);
    return size;
  }

  async #stream(items: ItemSource): Promise<void> {
    const { signal } = this.#context;
    // `return` runs the iterator's cleanup. It also ends an iterator that is waiting for an event.
    const stop = (): void => void (async () => items.return?.())().catch(() => undefined);
    if (!this.#mayStream) {
      const message = `${quote(this.#command.name)} streams its results: subscribe to it, on one agent`;
      this.reject(new BackdialError('UNSUPPORTED', message));
    }
    if (signal.aborted) {
      stop();
      return;
    }
    signal.addEventListener('abort', stop);
    try {
      await this.#pump(items, signal);
    } catch (error) {
      stop();
      throw error;
    }
  }

  async #pump(items: ItemSource, signal: AbortSignal): Promise<void> {
    let wake = (): void => undefined;
    signal.addEventListener('abort', () => wake());
    this.channel.write(records.encodeRecord(records.STREAM_START));
    let unsent = 0;
    for (let step = await items.next(); !step.done && !signal.aborted; step = await items.next()) {
      const size: number = this.#send(step.value, () => {
        this.channel.reserve(-size);
        unsent -= size + ITEM_COST;
        if (unsent === 0) wake();
      });
      unsent += size + ITEM_COST;
      // A buffer that is sent without a copy always causes a wait here. The handler may therefore
      // reuse the buffer when its `yield` returns.
      if (unsent >= BORROWED && !this.#context.cancelled) {
        await new Promise<void>((resolve) => (wake = resolve));
      }
      if (this.#context.cancelled) return;
    }
    this.channel.write(records.encodeRecord(records.STREAM_DONE));
    this.channel.close();
  }
}
