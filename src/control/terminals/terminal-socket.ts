// Joins one browser's WebSocket to a program on a terminal. docs/http-api.md has the messages.
import type { BackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { MAX_DELAY } from '../../base/options.js';
import type { DuplexRun } from '../../dialer/duplex.js';
import type { Connection, ConnectionListener } from '../../link/websocket/connection.js';
import { BINARY, PING, encodeFrame } from '../../link/websocket/frame.js';
import { protocolError } from '../../mux/frame.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { CREDIT, RESIZE, STDIN, STDOUT, toTerminal } from '../../protocol/duplex/records.js';
import { parseJson } from '../../protocol/json.js';
import { FAILURE, STREAM_DONE } from '../../protocol/records.js';

/** The output that may be on its way to the screen. It is small, so that Ctrl-C acts soon. */
const WINDOW = 128 * 1024;
/** The least that one message counts for, in bytes. */
const MESSAGE_COST = 256;
const RESIZE_DELAY = 50;
const NORMAL_CLOSE = 1000;

export interface TerminalParts {
  limits: Limits;
  keepAlive: { interval: number; timeout: number };
  reservation: MemoryReservation;
  /** Ends the run, whether or not it has started. */
  cancel: AbortController;
  present(error: unknown): BackdialError;
}

export class TerminalSocket implements ConnectionListener {
  readonly #connection: Connection;
  readonly #parts: TerminalParts;
  readonly #started: Promise<DuplexRun>;
  #run: DuplexRun | undefined;
  #credit = WINDOW;
  #resizing: NodeJS.Timeout | undefined;

  constructor(connection: Connection, started: Promise<DuplexRun>, parts: TerminalParts) {
    this.#connection = connection;
    this.#parts = parts;
    this.#started = started;
  }

  /** Resolves once the run has ended, and the browser has been told how. */
  async serve(): Promise<void> {
    const stopPinging = this.#keepAlive();
    this.#connection.start(this);
    try {
      const run = (this.#run = await this.#started);
      // An empty piece of output says that the program has started, and takes keys.
      this.#send(STDOUT, Buffer.alloc(0));
      const shown = [run.stdout, run.stderr].map((output) => {
        output.on('data', (bytes: Buffer) => this.#show(bytes));
        return new Promise((resolve) => output.once('close', resolve));
      });
      const exit = await run.exited;
      // The rest is small, and must not wait for a browser that gives no more credit.
      this.#grant(Infinity);
      await Promise.all(shown);
      this.#send(STREAM_DONE, Buffer.from(JSON.stringify(exit)));
    } catch (error) {
      this.#send(FAILURE, Buffer.from(JSON.stringify(this.#parts.present(error))));
    }
    stopPinging();
    this.#connection.close(NORMAL_CLOSE);
  }

  message(payload: Buffer): void {
    const [run, type] = [this.#run, payload[0]];
    const json = (): unknown => parseJson(payload, this.#parts.limits, 'PROTOCOL_ERROR', 1);
    if (!run) throw protocolError('it sent a message before the program had started');
    if (type === STDIN)
      this.#counted(payload, (done) => run.stdin.write(Buffer.from(payload.subarray(1)), done));
    else if (type === RESIZE) this.#resize(run, json());
    else if (type === CREDIT) this.#grant(Math.min(Number(json()) || 0, WINDOW - this.#credit));
  }

  closing(reason: BackdialError): void {
    this.#parts.cancel.abort(reason);
  }

  closed(reason: BackdialError): void {
    this.closing(reason);
  }

  /** Only the last of many sizes is passed on, because they have no flow control. */
  #resize(run: DuplexRun, size: unknown): void {
    const checked = toTerminal(size);
    clearTimeout(this.#resizing);
    this.#resizing = setTimeout(() => run.resize(checked), RESIZE_DELAY).unref();
  }

  #show(bytes: Buffer): void {
    this.#send(STDOUT, bytes);
    this.#grant(-bytes.length);
  }

  #grant(bytes: number): void {
    if (this.#credit !== Infinity) this.#credit += bytes;
    for (const output of this.#run ? [this.#run.stdout, this.#run.stderr] : []) {
      if (this.#credit > 0) output.resume();
      else output.pause();
    }
  }

  #send(type: number, body: Buffer): void {
    const frame = encodeFrame(BINARY, Buffer.concat([Buffer.of(type), body]), false);
    this.#counted(frame, (done) => this.#connection.write(frame, done));
  }

  /** Counts bytes against the token's memory until they have been written. */
  #counted({ length }: Buffer, write: (done: () => void) => void): void {
    const { reservation } = this.#parts;
    reservation.add(length + MESSAGE_COST);
    write(() => reservation.add(-length - MESSAGE_COST));
  }

  /** Pings keep proxies from closing a quiet session, and end one whose browser has vanished. */
  #keepAlive(): () => void {
    const { interval, timeout } = this.#parts.keepAlive;
    const connection = this.#connection;
    let heard = { bytes: 0, at: performance.now() };
    const timer = setInterval(
      () => {
        const now = performance.now();
        if (connection.bytesRead > heard.bytes) heard = { bytes: connection.bytesRead, at: now };
        if (now - heard.at > interval + timeout) connection.destroy();
        else connection.write(encodeFrame(PING, Buffer.alloc(0), false));
      },
      Math.min(interval, MAX_DELAY),
    );
    return () => clearInterval(timer);
  }
}
