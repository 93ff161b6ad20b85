import { Server, type Socket } from 'node:net';
import type { Address } from '../base/address.js';
import { BackdialError, systemCode } from '../base/errors.js';
import { invalidOption, isObject } from '../base/options.js';
import { guard } from '../base/safe-emitter.js';
import { quote } from '../base/text.js';
import type { Channel } from '../mux/channel.js';
import { MuxStream } from '../mux/stream.js';
import { connectTo, connectToAny } from '../net/connect.js';
import { abortConnection, join } from '../net/join.js';
import { READY, encodeRecord, refuse } from '../protocol/records.js';
import { offered } from './command-table.js';
import { parseServiceAddress } from './service-address.js';

/** How long a service gets to read the last of its bytes, once the agent has stopped. */
const LAST_READ = 1000;
/** How long a service may go without reading, once its link is lost. */
const STALLED = 12_000;

export type StreamHandler = (stream: MuxStream) => unknown;

/** host:port, [IPv6]:port, a port, a unix socket's path, a handler, or a server such as http's. */
export type Service = string | number | StreamHandler | Server;

/** Has a server take streams as it would connections to its port. */
export function handlerFor(server: Server): StreamHandler {
  return (stream) => {
    // A server that did not ask for half-open connections counts on them to end by themselves.
    stream.allowHalfOpen = (server as { allowHalfOpen?: boolean }).allowHalfOpen !== false;
    server.emit('connection', stream);
  };
}

/** Gives a stream to a user's handler. If that fails, the stream is reset. */
export function handOver(
  stream: MuxStream,
  handler: StreamHandler,
  report: (error: unknown) => void,
): void {
  stream.onThrow = report;
  guard(
    () => handler(stream),
    (error) => {
      // A handler that fails because its stream broke has nothing new to report.
      if (error !== stream.errored || !(error instanceof BackdialError)) report(error);
      stream.resetAndDestroy();
    },
  );
}

/** Where a service listens. A port that was given with no host has an address in each family. */
type Place = Address | Address[];

function toTarget(name: string, service: unknown): Place | StreamHandler {
  if (typeof service === 'function') {
    if (service.length < 2) return service as StreamHandler;
    const message = `services.${name} takes a request and a response, and would be given a stream`;
    throw new BackdialError('INVALID_OPTION', `${message}: wrap it in http.createServer()`);
  }
  if (service instanceof Server) return handlerFor(service);
  if (typeof service === 'string' || typeof service === 'number') {
    const address = parseServiceAddress(String(service));
    if ('path' in address) return address;
    // A program that listens on "localhost" often has ::1 alone.
    const hasNoHost = address.host === '127.0.0.1' && !String(service).includes(address.host);
    if (address.port > 0) return hasNoHost ? [address, { ...address, host: '::1' }] : address;
  }
  throw invalidOption(`services.${name}`, 'an address, a port, a handler or a server', service);
}

/** What a device has chosen to expose. The server can give a name, and never an address. */
export class ServiceTable {
  readonly #targets: Map<string, Place | StreamHandler>;
  readonly #report: (error: unknown) => void;
  /** The connections that are open or being made. One that fails gives no socket. */
  readonly #sockets = new Set<Promise<Socket | undefined>>();

  constructor(services: Record<string, Service>, report: (error: unknown) => void) {
    if (!isObject(services)) throw invalidOption('services', 'an object of targets', services);
    const entries = Object.entries(services);
    this.#targets = new Map(entries.map(([name, service]) => [name, toTarget(name, service)]));
    this.#report = report;
  }

  describe(): { name: string }[] {
    return [...this.#targets.keys()].map((name) => ({ name }));
  }

  has(name: string): boolean {
    return this.#targets.has(name);
  }

  /** A `raw` stream carries no records, so it is not told that its service is ready, or why not. */
  serve(name: string, channel: Channel, raw = false): void {
    const target = this.#targets.get(name);
    if (!target) {
      const message = `there is no service ${quote(name)}; ${offered(this.#targets.keys())}`;
      throw new BackdialError('UNKNOWN_SERVICE', message);
    }
    if (typeof target === 'function') {
      handOver(ready(channel, raw), target, this.#report);
      return;
    }
    const reaching = reach(name, target, channel, raw);
    const forget = (): boolean => this.#sockets.delete(reaching);
    this.#sockets.add(reaching);
    void reaching.then((socket) => (socket ? socket.once('close', forget) : forget()));
  }

  /**
   * Ends the connections that are open now, soon after `stopping` resolves. What arrived whole
   * outlives its link, so a service that does not read would keep the process alive.
   */
  async closeAfter(stopping: Promise<void>): Promise<void> {
    const sockets = [...this.#sockets];
    await stopping;
    const abortAll = (): void => {
      for (const each of sockets) void each.then((socket) => socket && abortConnection(socket));
    };
    if (sockets.length > 0) setTimeout(abortAll, LAST_READ).unref();
  }
}

function ready(channel: Channel, raw: boolean): MuxStream {
  if (!raw) channel.write(encodeRecord(READY));
  return new MuxStream(channel);
}

/** What arrived whole is still delivered after its link is lost, but only to a service that reads. */
function abortWhenStalled(socket: Socket): void {
  if (socket.destroyed) return;
  const taken = (): number => socket.bytesWritten - socket.writableLength;
  let before = taken();
  const timer = setInterval(() => {
    if (taken() === before) abortConnection(socket);
    else before = taken();
  }, STALLED).unref();
  socket.once('close', () => clearInterval(timer));
}

async function reach(
  name: string,
  place: Place,
  channel: Channel,
  raw: boolean,
): Promise<Socket | undefined> {
  const attempt = new AbortController();
  const options = { signal: attempt.signal, allowHalfOpen: true };
  // Early bytes wait in the channel. All that matters until the connection is made is a reset.
  channel.observer = { received: () => undefined, closed: () => attempt.abort() };
  let socket: Socket;
  try {
    socket = await (Array.isArray(place)
      ? connectToAny(place, options)
      : connectTo(place, options));
  } catch (error) {
    if (attempt.signal.aborted) return undefined;
    // The address stays on the device.
    const message = `the device cannot reach its service ${quote(name)}: ${systemCode(error) ?? 'failed'}`;
    const failure = new BackdialError('SERVICE_UNREACHABLE', message);
    if (raw) channel.reset(failure);
    else refuse(channel, failure);
    return undefined;
  }
  channel.observer = {
    received: () => undefined,
    closed(error) {
      if (error && error.code !== 'STREAM_RESET') abortWhenStalled(socket);
    },
  };
  join(socket, ready(channel, raw));
  return socket;
}
