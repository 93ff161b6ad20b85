import { Server, type Socket } from 'node:net';
import type { Address } from '../base/address.js';
import { BusySet } from '../base/busy-set.js';
import { BackdialError, systemCode } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { invalidOption, isObject } from '../base/options.js';
import { guard } from '../base/safe-emitter.js';
import { quote } from '../base/text.js';
import type { Description } from '../dialer/commands.js';
import type { Channel } from '../mux/channel.js';
import { MuxStream } from '../mux/stream.js';
import { connectTo, connectToAny } from '../net/connect.js';
import { abortConnection, join } from '../net/join.js';
import { RAW_SERVICE } from '../protocol/preface.js';
import { READY, encodeRecord, refuse } from '../protocol/records.js';
import { offered } from './command-table.js';
import { type UdpAddress, parseServiceAddress } from './service-address.js';
import type { UdpFlows } from './udp-service.js';
import { type TlsService, TlsTarget } from './tls-service.js';

/** How long a service has to read its remaining bytes after the agent has stopped. */
const LAST_READ = 1000;
/** How long a service may go without reading, once its link is lost. */
const STALLED = 12_000;

export type StreamHandler = (stream: MuxStream) => unknown;

/** host:port, a port, a URL, a unix socket's path, a handler, or a server such as http's. */
export type Service = string | number | TlsService | StreamHandler | Server;

/** Returns a handler that gives streams to `server` as if they were connections to its port. */
export function handlerFor(server: Server): StreamHandler {
  return (stream) => {
    // A server without `allowHalfOpen` expects a connection to close when its peer ends it.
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
      // If the handler only passed on the error of its own stream, there is nothing to report.
      if (error !== stream.errored || !(error instanceof BackdialError)) report(error);
      stream.resetAndDestroy();
    },
  );
}

/** Where a service listens. A port with no host gives two loopback addresses, IPv4 and IPv6. */
type ServiceLocation = Address | Address[] | TlsTarget;

function isUdp(target: object): target is UdpAddress {
  return 'protocol' in target && target.protocol === 'udp';
}

function toTarget(name: string, service: unknown): ServiceLocation | StreamHandler {
  if (typeof service === 'function') {
    if (service.length < 2) return service as StreamHandler;
    const message = `services.${name} takes a request and a response, and would be given a stream`;
    throw new BackdialError('INVALID_OPTION', `${message}: wrap it in http.createServer()`);
  }
  if (service instanceof Server) return handlerFor(service);
  if (typeof service === 'string' || typeof service === 'number') {
    const address = parseServiceAddress(String(service));
    if (isUdp(address) && name === RAW_SERVICE) {
      throw new BackdialError(
        'INVALID_OPTION',
        `the service "${name}" takes raw streams, so it cannot be UDP`,
      );
    }
    if ('path' in address || (isUdp(address) && address.port > 0)) return address;
    if ('tls' in address) return new TlsTarget(`services.${name}`, { url: String(service) });
    // A program that listens on "localhost" is often bound only to ::1.
    const hasNoHost = address.host === '127.0.0.1' && !String(service).includes(address.host);
    if (address.port > 0) return hasNoHost ? [address, { ...address, host: '::1' }] : address;
  }
  if (isObject(service) && 'url' in service) {
    return new TlsTarget(`services.${name}`, service as unknown as TlsService);
  }
  throw invalidOption(`services.${name}`, 'an address, a port, a handler or a server', service);
}

/** The services that a device exposes. The server can ask only for a name, never for an address. */
export class ServiceTable {
  #targets = new Map<string, ServiceLocation | StreamHandler>();
  readonly #report: (error: unknown) => void;
  /** The connections that are open or being opened. A failed attempt resolves with undefined. */
  readonly #sockets = new BusySet<Promise<Socket | undefined>>();
  readonly #limits: Limits;
  #udp: Promise<UdpFlows> | undefined;

  constructor(report: (error: unknown) => void, limits: Limits) {
    this.#limits = limits;
    this.#report = report;
  }

  /** Checks `services`, and returns a function that puts them in place of the present ones. */
  prepare(services: Record<string, Service> = {}): () => void {
    if (!isObject(services)) throw invalidOption('services', 'an object of targets', services);
    const entries = Object.entries(services);
    const next = new Map(entries.map(([name, service]) => [name, toTarget(name, service)]));
    return () => void (this.#targets = next);
  }

  describe(): Description['services'] {
    return [...this.#targets].map(([name, target]) => ({
      name,
      ...(isUdp(target) && { protocol: 'udp' }),
    }));
  }

  has(name: string): boolean {
    return this.#targets.has(name);
  }

  /**
   * Connects a stream to a service. A `raw` stream carries no records, so it gets neither the READY
   * record nor a failure record.
   */
  serve(name: string, channel: Channel, raw = false): void {
    const target = this.#find(name);
    if (isUdp(target)) {
      const remedy = 'send it datagrams, through a forwarded or published port or with datagrams()';
      throw new BackdialError(
        'UNSUPPORTED',
        `the service ${quote(name)} is UDP, not TCP; ${remedy}`,
      );
    }
    if (typeof target === 'function') {
      handOver(ready(channel, raw), target, this.#report);
      return;
    }
    const reaching = reach(name, target, channel, raw);
    const forget = (): boolean => this.#sockets.delete(reaching);
    this.#sockets.add(reaching);
    void reaching.then((socket) => (socket ? socket.on('close', forget) : forget()));
  }

  /** Connects a stream of datagrams to a UDP service. */
  serveDatagrams(name: string, channel: Channel): void {
    const target = this.#find(name);
    if (!isUdp(target)) {
      const remedy = 'the device exposes a UDP service as udp://HOST:PORT';
      throw new BackdialError(
        'UNSUPPORTED',
        `the service ${quote(name)} is TCP, not UDP; ${remedy}`,
      );
    }
    this.#udp ??= import('./udp-service.js').then(({ UdpFlows }) => new UdpFlows(this.#limits));
    this.#udp
      .then((flows) => flows.serve(target, channel))
      .catch((error: unknown) => refuse(channel, unreachable(name, error)));
  }

  /**
   * Aborts the connections that are open now, soon after `stopping` resolves. Complete data is
   * still delivered after its link closes, so a service that never reads would otherwise keep the
   * process running.
   */
  async closeAfter(stopping: Promise<void>): Promise<void> {
    const sockets = this.#sockets.all();
    await stopping;
    const abortAll = (): void => {
      for (const each of sockets) void each.then((socket) => socket && abortConnection(socket));
    };
    if (sockets.length > 0) setTimeout(abortAll, LAST_READ).unref();
  }

  #find(name: string): ServiceLocation | StreamHandler {
    const target = this.#targets.get(name);
    if (target) return target;
    const message = `there is no service ${quote(name)}; ${offered(this.#targets.keys())}`;
    throw new BackdialError('UNKNOWN_SERVICE', message);
  }
}

/** The message leaves out the service's address, which is private to the device. */
function unreachable(name: string, error: unknown): BackdialError {
  const reason = error instanceof BackdialError ? error.message : (systemCode(error) ?? 'failed');
  const message = `the device cannot reach its service ${quote(name)}: ${reason}`;
  const details = error instanceof BackdialError ? error.details : undefined;
  return new BackdialError('SERVICE_UNREACHABLE', message, { details });
}

function ready(channel: Channel, raw: boolean, tls = false): MuxStream {
  if (!raw) channel.write(encodeRecord(READY, tls ? '{"tls":true}' : undefined));
  return new MuxStream(channel);
}

/**
 * Aborts the connection if the service stops reading. It is used after the link is lost, while data
 * that had fully arrived is still being delivered.
 */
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

/** A controller that was not aborted serves the next connection, since making one is slow. */
const spareControllers: AbortController[] = [];

async function reach(
  name: string,
  location: ServiceLocation,
  channel: Channel,
  raw: boolean,
): Promise<Socket | undefined> {
  const attempt = spareControllers.pop() ?? new AbortController();
  const options = { signal: attempt.signal, allowHalfOpen: true };
  // Bytes that arrive early wait in the channel. Until we are connected, only a reset matters.
  channel.observer = { received: () => undefined, closed: () => attempt.abort() };
  let socket: Socket;
  try {
    if (Array.isArray(location)) socket = await connectToAny(location, options);
    else if (!(location instanceof TlsTarget)) socket = await connectTo(location, options);
    else socket = await location.secure(await connectTo(location.address, options), options.signal);
  } catch (error) {
    if (attempt.signal.aborted) return undefined;
    const failure = unreachable(name, error);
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
  if (!attempt.signal.aborted) spareControllers.push(attempt);
  join(socket, ready(channel, raw, location instanceof TlsTarget));
  return socket;
}
