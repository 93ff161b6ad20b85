import { type WaitOptions, checkWait, within } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import { checkObject } from '../base/options.js';
import { SafeEmitter } from '../base/safe-emitter.js';
import { WAIT_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import type { KnownAgent } from '../dialer/agent-info.js';
import * as fanOut from '../dialer/broadcast.js';
import type { Commands, UnknownCommands } from '../dialer/commands.js';
import { Dialer } from '../dialer/dialer.js';
import { subscribe } from '../dialer/invoke.js';
import { BROADCAST, CALL } from '../dialer/option-names.js';
import { type CallOptions, DEFAULT_TIMEOUT, waitOf } from '../dialer/route.js';
import type { Reconnect } from '../link/dial/backoff.js';
import { Connector, type LinkOptions } from '../link/dial/connector.js';
import { warnOfUnknownLinkOptions } from '../link/dial/link-options.js';
import {
  Redialer,
  type Retry,
  type ServerAddress,
  parseServerUrls,
} from '../link/dial/redialer.js';
import { DEFAULT_GRACE, type ResumeOption, graceOf } from '../link/resume/option.js';
import { isLasting } from '../net/connect-failure.js';
import { below } from '../net/server-url.js';
import { OPERATOR_PATH } from '../protocol/handshake.js';
import { SERVER, ServerRoute } from './server-route.js';

export interface ConnectOptions extends Omit<LinkOptions, 'id'>, WaitOptions {
  reconnect?: Partial<Reconnect>;
  /** Keeps streams and calls through a lost connection, for `grace` milliseconds (default 20 s). */
  resume?: ResumeOption;
  /** Retry the first connection during an outage, up to `timeout`. By default, it fails at once. */
  patient?: boolean;
}

export interface ClientEvents {
  /** The link is up again. */
  connect: [];
  disconnect: [reason: BackdialError];
  retry: [retry: Retry];
  /** A resumable link has lost its connection. `resume` or `disconnect` follows. */
  suspend: [reason: BackdialError];
  resume: [];
  /** A listener failed. Nothing is thrown if nobody listens. */
  error: [error: Error];
}

export interface AgentsOptions extends fanOut.AgentFilter, CallOptions {
  /** Also list the devices that are known but offline. */
  offline?: boolean;
}

function closed(): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the client was closed');
}

/** The operator's end. It keeps one link to a server open, and gives Dialers for its agents. */
export class Client extends SafeEmitter<ClientEvents> {
  readonly #route: ServerRoute;
  readonly #redialer: Redialer;

  private constructor(address: ServerAddress, options: ConnectOptions) {
    super();
    checkObject('the options', options);
    const connector = new Connector(options, graceOf(options.resume ?? false, DEFAULT_GRACE));
    const route = (this.#route = new ServerRoute(connector.limits));
    const urls = parseServerUrls(address).map((url) => below(url, OPERATOR_PATH));
    this.#redialer = new Redialer(urls, connector, options.reconnect, {
      givesUp: (error) => !options.patient || isLasting(error),
      connected: (_url, session) => {
        route.use(session);
        this.announce('connect');
      },
      disconnected: (reason) => {
        route.use(reason);
        this.announce('disconnect', reason);
      },
      suspended: (reason) => this.announce('suspend', reason),
      resumed: () => this.announce('resume'),
      retrying: (retry) => {
        route.use(retry.error);
        this.announce('retry', retry);
      },
    });
  }

  /** @internal */
  static async connect(address: ServerAddress, options: ConnectOptions): Promise<Client> {
    const client = new Client(address, options);
    await client.#redialer.start(options);
    return client;
  }

  get connected(): boolean {
    return this.#redialer.connected;
  }

  /** Returns a Dialer for an id. Its `wait` option also waits for a lost link to the server. */
  dialer<C extends Commands = UnknownCommands>(id: string): Dialer<C> {
    return new Dialer(this.#route, id);
  }

  /** The agents that are online and that the token may see, by id. */
  async agents(filter: AgentsOptions = {}): Promise<KnownAgent[]> {
    fanOut.checkFilter(filter);
    warnOfUnknown('agents()', filter, { ...CALL, tags: true, offline: true });
    const { tags, offline, ...options } = filter;
    const input = { tags, online: offline ? undefined : true };
    const wait = waitOf(options);
    return within('the list of agents', options, DEFAULT_TIMEOUT + wait, (deadline) =>
      this.#route.persist(wait, deadline, async () => {
        const pages = subscribe({
          route: this.#route,
          id: SERVER,
          preface: { type: 'command', name: 'agents', stream: true },
          input,
          options: { signal: options.signal, timeout: deadline.remaining },
        });
        const agents: KnownAgent[] = [];
        for await (const page of pages) agents.push(...(page as KnownAgent[]));
        return agents;
      }),
    );
  }

  /** Calls a command on every known device that has the tags. Offline ones are reported as such. */
  broadcast(
    name: string,
    input?: unknown,
    options: fanOut.BroadcastOptions & { ids?: readonly string[] } = {},
  ): AsyncIterableIterator<fanOut.BroadcastResult, undefined> {
    warnOfUnknown('broadcast()', options, BROADCAST);
    const { ids, tags, signal, wait } = options;
    const findIds = async (): Promise<readonly string[]> =>
      ids ?? (await this.agents({ tags, signal, wait, offline: true })).map(({ id }) => id);
    return fanOut.broadcast(this.#route, findIds, name, input, options);
  }

  /** Closes permanently. Open streams fail at once, or are given `timeout` to finish. */
  async close(options?: WaitOptions): Promise<void> {
    warnOfUnknown('close()', options, WAIT_OPTIONS);
    checkWait(options);
    this.#route.close(closed());
    await this.#redialer.close(closed(), options);
  }

  destroy(): void {
    this.#route.close(closed());
    this.#redialer.destroy(closed());
  }
}

/** Connects to a `backdial server` as an operator. */
export function connect(url: ServerAddress, options: ConnectOptions = {}): Promise<Client> {
  warnOfUnknownLinkOptions('connect()', options, {
    ...WAIT_OPTIONS,
    reconnect: true,
    resume: true,
    patient: true,
  });
  return Client.connect(url, options);
}
