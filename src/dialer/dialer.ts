import type { Agent as HttpAgent, AgentOptions } from 'node:http';
import { Deadline, within } from '../base/deadline.js';
import { invalidOption } from '../base/options.js';
import { quote } from '../base/text.js';
import { type OptionNames, warnOfUnknown } from '../base/unknown-options.js';
import { MuxStream } from '../mux/stream.js';
import type { DatagramStream } from '../protocol/datagram-stream.js';
import type { Preface } from '../protocol/preface.js';
import type { Request } from './client-call.js';
import type * as typed from './commands.js';
import { type DatagramOptions, openDatagrams } from './datagrams.js';
import { toDescription } from './description.js';
import { type DuplexRun, type SpawnOptions, spawn } from './duplex.js';
import { type FetchInit, fetchOver } from './fetch.js';
import { RemoteFolder } from './files.js';
import { StreamAgent } from './http-agent.js';
import { type Outcome, call, invoke, subscribe } from './invoke.js';
import * as known from './option-names.js';
import { confirm } from './reply.js';
import { type CallOptions, DEFAULT_TIMEOUT, type Route, waitOf } from './route.js';
import { markTls } from './tls-streams.js';

export interface DialOptions extends CallOptions {
  /** A service that the device declared. Without one, the stream is raw. */
  service?: string;
  /** With `false`, the stream ends its own side when the device ends its side, as in `node:net`. */
  allowHalfOpen?: boolean;
}

export type FetchOptions = FetchInit & Omit<DialOptions, 'allowHalfOpen'>;
export type HttpAgentOptions = Omit<AgentOptions, 'signal'> & Pick<DialOptions, 'service' | 'wait'>;

const DIAL: OptionNames<DialOptions> = { ...known.CALL, service: true, allowHalfOpen: true };

const SPAWN: OptionNames<SpawnOptions> = { ...known.CALL, terminal: true, input: true };

/** `duplex` is accepted because Node's own fetch requires it for a streamed body. */
const FETCH: OptionNames<FetchOptions> & { duplex: true } = {
  ...known.CALL,
  service: true,
  method: true,
  headers: true,
  body: true,
  duplex: true,
};

const RAW: Preface = { type: 'raw' };

/** Reaches one agent. `C` is the type of that agent's commands. */
export class Dialer<C extends typed.Commands = typed.UnknownCommands> {
  readonly id: string;
  readonly #route: Route;

  /** @internal */
  constructor(route: Route, id: string) {
    if (typeof id !== 'string' || !id) throw invalidOption('the id of an agent', 'a string', id);
    this.id = id;
    this.#route = route;
  }

  /** Opens a stream. `timeout` and `signal` apply until it is open, and not afterwards. */
  async dial(options?: DialOptions): Promise<MuxStream> {
    warnOfUnknown('dial()', options, DIAL);
    const name = options?.service;
    const wait = waitOf(options);
    if (name !== undefined && typeof name !== 'string') {
      throw invalidOption('service', 'a name', name);
    }
    const preface: Preface = name === undefined ? RAW : { type: 'service', name };
    const what = name === undefined ? 'the dial' : `reaching the service ${quote(name)}`;
    // This does not use `within`, because its extra promises would slow down short streams.
    const deadline = new Deadline(what, options, DEFAULT_TIMEOUT + wait);
    try {
      if (deadline.error) throw deadline.error;
      const opening = this.#route.open(this.id, preface, deadline, wait);
      const opened = opening instanceof Promise ? await opening : opening;
      const until = name === undefined || opened.ready ? 'routed' : 'ready';
      const stream = new MuxStream(await confirm(opened, until, this.#route.limits, deadline));
      if (opened.tls) markTls(stream);
      if (options?.allowHalfOpen === false) stream.allowHalfOpen = false;
      return stream;
    } finally {
      deadline.clear();
    }
  }

  /** Opens a flow to a UDP service. Each chunk that is written or read is one datagram. */
  datagrams(options: DatagramOptions): Promise<DatagramStream> {
    return openDatagrams(this.#route, this.id, options);
  }

  /** Runs a command, at most once, and resolves with its result. */
  call<Name extends typed.Callable<C>>(
    name: Name,
    ...[input, options]: typed.Arguments<C[Name], CallOptions>
  ): Promise<typed.ResultOf<C[Name]>> {
    warnOfUnknown('call()', options, known.CALL);
    const request = this.#request({ type: 'command', name }, input, options);
    return call(request) as Promise<typed.ResultOf<C[Name]>>;
  }

  /** Yields the items of a streaming command. Leaving the loop cancels it on the device. */
  subscribe<Name extends keyof C & string>(
    name: Name,
    ...[input, options]: typed.Arguments<C[Name], CallOptions>
  ): AsyncIterableIterator<typed.ItemOf<C[Name]>, undefined> {
    warnOfUnknown('subscribe()', options, known.CALL);
    const request = this.#request({ type: 'command', name, stream: true }, input, options);
    return subscribe(request) as AsyncIterableIterator<typed.ItemOf<C[Name]>, undefined>;
  }

  /** Runs a command with live input and output, and resolves once the device has started it. */
  spawn(name: keyof C & string, options?: SpawnOptions): Promise<DuplexRun> {
    warnOfUnknown('spawn()', options, SPAWN);
    return spawn(this.#route, this.id, name, options);
  }

  /** @internal A folder that the device offers. */
  folder(name: string, options: CallOptions): RemoteFolder {
    return new RemoteFolder(this.#route, this.id, name, options);
  }

  /** @internal Runs a command of either kind. */
  invoke(name: string, input: unknown, options?: CallOptions, stream = true): Promise<Outcome> {
    return invoke(this.#request({ type: 'command', name, stream }, input, options));
  }

  /** Asks the agent which commands and services it offers. */
  async describe(options?: CallOptions): Promise<typed.Description> {
    warnOfUnknown('describe()', options, known.CALL);
    return toDescription(await call(this.#request({ type: 'describe' }, undefined, options)));
  }

  /** Makes an HTTP request to a service or, with none named, over a raw stream. */
  fetch(path: string | URL, options: FetchOptions = {}): Promise<Response> {
    warnOfUnknown('fetch()', options, FETCH);
    const dial = (): Promise<MuxStream> => {
      const { service, wait, timeout, signal } = options;
      return this.dial({ service, wait, timeout, signal });
    };
    return fetchOver(dial, path, options);
  }

  /** An `http.Agent`, with keep-alive, for `http.request` and the libraries built on it. */
  httpAgent({ service, wait, ...options }: HttpAgentOptions = {}): HttpAgent {
    warnOfUnknown('httpAgent()', options, known.HTTP_AGENT);
    return new StreamAgent(() => this.dial({ service, wait }), options);
  }

  /** Resolves with the round trip to the agent, in milliseconds. */
  async ping(options?: CallOptions): Promise<number> {
    warnOfUnknown('ping()', options, known.CALL);
    const wait = waitOf(options);
    return within('the ping', options, DEFAULT_TIMEOUT + wait, async (deadline) => {
      // The first ping may include the wait for the agent, so a second one is timed.
      if (wait > 0) await this.#route.ping(this.id, deadline, wait);
      const start = performance.now();
      await this.#route.ping(this.id, deadline, 0);
      return performance.now() - start;
    });
  }

  #request(preface: Preface, input: unknown, options: CallOptions | undefined): Request {
    return { route: this.#route, id: this.id, preface, input, options };
  }
}
