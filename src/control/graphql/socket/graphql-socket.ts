import { CloseCode, type Message } from 'graphql-ws';
import type { WebSocket } from 'ws';
import { BackdialError } from '../../../base/errors.js';
import type { Limits } from '../../../base/limits.js';
import { MAX_DELAY, isObject } from '../../../base/options.js';
import type { Upgrade } from '../../../link/websocket/upgrade.js';
import { parseJson } from '../../../protocol/json.js';
import { shuttingDown } from '../../../server/handshake-handler.js';
import type { ControlContext } from '../../context.js';
import { logIn } from '../../operator/login.js';
import type { Operator } from '../../operator/operator.js';
import { overLimit } from '../errors.js';
import type { Planner } from '../plan/planner.js';
import { Conversation } from './conversation.js';
import type { Dialect } from './dialects.js';
import { Intake } from './intake.js';
import { onDataAfterWs } from './internals.js';
import { CLOSE, SocketWriter } from './socket-writer.js';

export interface SocketParts extends Upgrade {
  control: ControlContext;
  planner: Planner;
  webSocket: WebSocket;
  dialect: Dialect;
  /** The operator, if the upgrade request had a token in its header. */
  operator: Operator | undefined;
  loggedIn(): void;
}

/**
 * Finds the token in the payload of connection_init. Clients differ in the case of the key, in
 * whether they add "Bearer", and in whether they put it under `headers`.
 */
function authorizationIn(params: Readonly<Record<string, unknown>> = {}): string {
  const entries = Object.entries({ ...(isObject(params.headers) && params.headers), ...params });
  const value = entries.findLast(([name]) => name.toLowerCase() === 'authorization')?.[1];
  if (typeof value === 'string') return value.includes(' ') ? value : `Bearer ${value}`;
  const message = 'a token is needed, as authorization in the payload of connection_init';
  throw new BackdialError('UNAUTHORIZED', message);
}

/** One GraphQL WebSocket, from login to close. It handles messages one at a time, in order. */
export class GraphqlSocket {
  readonly closed: Promise<void>;
  readonly #parts: SocketParts;
  readonly #limits: Limits;
  readonly #writer: SocketWriter;
  readonly #intake: Intake;
  readonly #conversation: Conversation;
  readonly #deadline: NodeJS.Timeout;
  #queue: Buffer[] = [];
  #reading = false;
  /** The bytes received before the client presented a token. */
  #bytesBeforeLogin = 0;
  #trust: 'none' | 'checking' | 'full';
  #release: (() => void) | undefined;

  constructor(parts: SocketParts) {
    const { control, planner, webSocket, socket, dialect } = parts;
    this.#parts = parts;
    this.#limits = control.server.settings.limits;
    this.#trust = parts.operator ? 'full' : 'none';
    // Each operation counts its own memory. Everything else counts with the connection, which is
    // closed if that memory must be freed.
    const { reservation } = control.budgets.connection(socket);
    const writer = (this.#writer = new SocketWriter(webSocket, socket, dialect, reservation));
    this.#intake = new Intake(socket, reservation);
    this.#conversation = new Conversation({
      control,
      planner,
      writer,
      login: (params) => this.#login(params),
      fail: (error, code) => this.#fail(error, code),
    });
    const loginTimeout = Math.min(this.#limits.graphqlLoginTimeout, MAX_DELAY);
    this.#deadline = setTimeout(() => {
      const message = `no connection_init within ${loginTimeout} ms (limits.graphqlLoginTimeout)`;
      this.#fail(new BackdialError('TIMEOUT', message), CloseCode.ConnectionInitialisationTimeout);
    }, loginTimeout);
    onDataAfterWs(socket, this.#countBeforeLogin);
    webSocket.on('message', (data: Buffer) => this.#receive(data));
    // On an error, `ws` has already sent the close frame.
    webSocket.on('error', () => this.#stop()).once('close', () => this.#stop());
    this.closed = new Promise((resolve) => webSocket.once('close', () => resolve()));
    control.budgets.connection(socket).beforeClose = (error) => this.destroy(error);
  }

  /** Lets the running operations finish, and then closes. */
  async drain(): Promise<void> {
    await this.#conversation.idle();
    await this.#writer.throttle.room();
    this.#fail(shuttingDown(), CLOSE.goingAway);
    await this.closed;
  }

  destroy(reason: BackdialError, code?: number): void {
    this.#fail(reason, code);
    this.#parts.webSocket.terminate();
  }

  #receive(data: Buffer): void {
    if (!this.#writer.open) return;
    if (this.#trust === 'none' && data.length > this.#limits.graphqlLoginBytes) {
      this.#refuseBeforeLogin();
      return;
    }
    this.#queue.push(data);
    this.#intake.queued(data);
    if (!this.#reading) void this.#read();
  }

  /**
   * Handles the queued messages. The socket is paused meanwhile, so the queue has at most the
   * messages of one chunk.
   */
  async #read(): Promise<void> {
    const { webSocket, dialect } = this.#parts;
    this.#reading = true;
    webSocket.pause();
    try {
      for (const data of this.#queue) {
        if (!this.#writer.open) break;
        const messages = dialect.read(this.#parse(data));
        if (messages === 'goodbye') webSocket.close(CLOSE.normal);
        else for (const message of messages) await this.#take(message);
      }
    } catch (error) {
      this.#fail(error);
    }
    if (!this.#writer.open) this.#stop();
    this.#queue = [];
    this.#intake.emptied();
    this.#reading = false;
    webSocket.resume();
  }

  #take(message: Message): Promise<void> {
    this.#intake.keep(message);
    return this.#conversation.take(message);
  }

  #parse(data: Buffer): unknown {
    try {
      return parseJson(data, this.#limits, 'PROTOCOL_ERROR', 0, data.length, this.#intake.admit);
    } catch (error) {
      // A message that is nested too deeply is also a bad request, so the client must not retry it.
      this.#fail(error, CloseCode.BadRequest);
      throw error;
    }
  }

  /**
   * Limits the bytes that a client sends before login. They are counted on the socket, because `ws`
   * reports nothing until it has a whole message. `ws` must parse each chunk first, because older
   * clients send operations directly after connection_init, and those must not count.
   */
  readonly #countBeforeLogin = (chunk: Buffer): void => {
    if (this.#trust !== 'none') return;
    this.#bytesBeforeLogin += chunk.length;
    if (this.#bytesBeforeLogin > this.#limits.graphqlLoginBytes) this.#refuseBeforeLogin();
  };

  #refuseBeforeLogin(): void {
    const what = 'before logging in, a socket may send';
    this.#fail(overLimit(what, this.#limits, 'graphqlLoginBytes', ' bytes'), CLOSE.tooBig);
    this.#parts.webSocket.pause();
  }

  async #login(params?: Readonly<Record<string, unknown>>): Promise<Operator | undefined> {
    const { control, request } = this.#parts;
    let { operator } = this.#parts;
    try {
      if (!operator) this.#trust = 'checking';
      operator ??= await logIn(control, request, 'graphql', authorizationIn(params));
    } catch (error) {
      this.#trust = 'none';
      this.#fail(error);
    }
    if (!operator || !this.#writer.open) return undefined;
    this.#trust = 'full';
    clearTimeout(this.#deadline);
    this.#parts.loggedIn();
    this.#writer.keepAlive(control.server.settings.keepAlive);
    // Let each operation fail before closing, so that the client does not resend it on a new
    // socket.
    this.#release = operator.onTokenInvalid((reason) => {
      void this.#conversation.idle().then(() => this.#fail(reason));
    });
    return operator;
  }

  #fail(error: unknown, code?: number): void {
    if (this.#writer.open) this.#writer.fail(this.#parts.control.present(error), code);
    this.#stop();
  }

  #stop(): void {
    clearTimeout(this.#deadline);
    this.#release?.();
    this.#conversation.end();
  }
}
