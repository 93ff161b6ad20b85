import type { RemoteInfo, Socket } from 'node:dgram';
import type { TcpAddress } from '../base/address.js';
import type { Limits } from '../base/limits.js';
import { MAX_DELAY } from '../base/options.js';
import { listenUdp, sendDatagram } from '../net/udp.js';
import { type DatagramStream, FLOW_QUEUE, weightOf } from '../protocol/datagram-stream.js';
import type { ForwardedPort } from './forward-port.js';

/** The bytes that one port keeps, in all, for flows that are still being opened. */
const EARLY_BYTES = 4 * 1024 * 1024;
/**
 * After this many flows have failed to open in one second, new clients are ignored for the rest of
 * it. Otherwise each datagram for an offline device would cost a dial and a line of the audit log.
 */
const FAILURES_A_SECOND = 20;

/** Opens a flow for the client at the IP address `from`. `signal` fires if the flow is given up. */
export type OpenFlow = (from: string, signal: AbortSignal) => Promise<DatagramStream>;

interface Flow {
  readonly key: string;
  readonly idle: NodeJS.Timeout;
  readonly opening: AbortController;
  stream?: DatagramStream;
  /** The datagrams that arrived before the stream was open. */
  early: Buffer[];
  earlyBytes: number;
}

class UdpPort implements ForwardedPort {
  readonly address: TcpAddress;
  readonly #socket: Socket;
  readonly #open: OpenFlow;
  readonly #onFailure: (error: unknown) => void;
  readonly #limits: Limits;
  /** The flow of each client, with the one that has been idle longest first. */
  readonly #flows = new Map<string, Flow>();
  #earlyBytes = 0;
  #failures = { count: 0, until: 0 };
  #closed: Promise<void> | undefined;

  constructor(socket: Socket, open: OpenFlow, onFailure: (error: unknown) => void, limits: Limits) {
    const { address: host, port } = socket.address();
    this.address = { host, port };
    this.#socket = socket.on('message', (datagram, from) => this.#receive(datagram, from));
    this.#open = open;
    this.#onFailure = onFailure;
    this.#limits = limits;
  }

  /** A flow has no end to wait for, so this ends them all at once. */
  close(): Promise<void> {
    for (const flow of this.#flows.values()) this.#end(flow);
    return (this.#closed ??= new Promise((resolve) => this.#socket.close(resolve)));
  }

  destroy(): void {
    void this.close();
  }

  #receive(datagram: Buffer, { address: host, port }: RemoteInfo): void {
    const key = `${host} ${port}`;
    const flow = this.#flows.get(key) ?? this.#start(key, { host, port });
    if (!flow) return;
    this.#touch(flow);
    const weight = weightOf(datagram);
    if (flow.stream) {
      flow.stream.send(datagram);
    } else if (flow.earlyBytes + weight <= FLOW_QUEUE && this.#earlyBytes + weight <= EARLY_BYTES) {
      flow.early.push(datagram);
      flow.earlyBytes += weight;
      this.#earlyBytes += weight;
    }
  }

  #start(key: string, client: TcpAddress): Flow | undefined {
    const { count, until } = this.#failures;
    if (count >= FAILURES_A_SECOND && performance.now() < until) return undefined;
    const [idlest] = this.#flows.values();
    if (idlest && this.#flows.size >= this.#limits.udpFlows) this.#end(idlest);
    const flow: Flow = {
      key,
      idle: setTimeout(() => this.#end(flow), Math.min(this.#limits.udpIdleTimeout, MAX_DELAY)),
      opening: new AbortController(),
      early: [],
      earlyBytes: 0,
    };
    this.#flows.set(key, flow);
    this.#open(client.host, flow.opening.signal).then(
      (stream) => this.#join(flow, stream, client),
      (error: unknown) => this.#fail(flow, error),
    );
    return flow;
  }

  #join(flow: Flow, stream: DatagramStream, client: TcpAddress): void {
    if (!this.#isCurrent(flow)) {
      stream.destroy();
      return;
    }
    flow.stream = stream;
    stream.once('close', () => this.#end(flow));
    stream.on('data', (datagram: Buffer) => {
      this.#touch(flow);
      sendDatagram(this.#socket, datagram, client);
    });
    for (const datagram of this.#takeEarly(flow)) stream.send(datagram);
  }

  #fail(flow: Flow, error: unknown): void {
    if (!this.#isCurrent(flow)) return;
    this.#end(flow);
    const now = performance.now();
    if (now >= this.#failures.until) this.#failures = { count: 0, until: now + 1000 };
    this.#failures.count++;
    this.#onFailure(error);
  }

  /** Whether the flow has not ended. Its client may have a newer one by now. */
  #isCurrent(flow: Flow): boolean {
    return this.#flows.get(flow.key) === flow;
  }

  #touch(flow: Flow): void {
    if (!this.#isCurrent(flow)) return;
    flow.idle.refresh();
    this.#flows.delete(flow.key);
    this.#flows.set(flow.key, flow);
  }

  #takeEarly(flow: Flow): Buffer[] {
    this.#earlyBytes -= flow.earlyBytes;
    flow.earlyBytes = 0;
    return flow.early.splice(0);
  }

  #end(flow: Flow): void {
    if (!this.#isCurrent(flow)) return;
    this.#flows.delete(flow.key);
    clearTimeout(flow.idle);
    this.#takeEarly(flow);
    if (flow.stream) flow.stream.destroy();
    else flow.opening.abort();
  }
}

/** Listens on a UDP port, and gives each client, known by its address and port, its own flow. */
export async function forwardUdp(
  address: TcpAddress,
  open: OpenFlow,
  onFailure: (error: unknown) => void,
  limits: Limits,
): Promise<ForwardedPort> {
  return new UdpPort(await listenUdp(address), open, onFailure, limits);
}
