import type { Duplex } from 'node:stream';
import type { TcpAddress } from '../base/address.js';
import { hasCode } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { RAW_SERVICE } from '../protocol/preface.js';
import type { Description } from './commands.js';
import { DESCRIBE_TIMEOUT } from './description.js';
import type { Dialer } from './dialer.js';
import { type ForwardedPort, forwardPort } from './forward-port.js';
import { type OpenFlow, forwardUdp } from './forward-udp.js';

export type Protocol = 'tcp' | 'udp';

/** How a port reaches its service. */
export interface PortTarget {
  limits: Limits;
  /** Opens a stream for the TCP client at the IP address `from`. */
  dial(from: string | undefined): Promise<Duplex>;
  datagrams: OpenFlow;
  /** Asks the device for the service's protocol. It never rejects. */
  protocol(): Promise<Protocol | undefined>;
  /** Calls `connected` whenever the device connects. Returns a function that stops that. */
  watch?(connected: () => void): () => void;
  onFailure(error: unknown, over: Protocol): void;
}

/** A service's protocol, or undefined if the device does not offer the service. */
export function protocolIn({ services }: Description, service: string): Protocol | undefined {
  const found = services.find(({ name }) => name === service);
  return found && (found.protocol === 'udp' ? 'udp' : 'tcp');
}

/** Asks a device for a service's protocol, and resolves with undefined if it does not say. */
export async function askProtocol(dialer: Dialer, service: string): Promise<Protocol | undefined> {
  if (service === RAW_SERVICE) return 'tcp';
  return dialer.describe({ timeout: DESCRIBE_TIMEOUT }).then(
    (description) => protocolIn(description, service),
    () => undefined,
  );
}

/**
 * A port that leads to a service, in that service's protocol. Only the device knows the protocol, so
 * until it has been asked the port takes both TCP and UDP. It then gives up the other one.
 */
export class ServicePort implements ForwardedPort {
  address: TcpAddress;
  readonly #target: PortTarget;
  readonly #listening = new Map<Protocol, ForwardedPort>();
  /** Ports that were given up, and may still have open connections. */
  readonly #closing = new Set<ForwardedPort>();
  #checking = false;
  #checkAgain = false;
  #closed = false;
  #unwatch: (() => void) | undefined;

  private constructor(address: TcpAddress, target: PortTarget) {
    this.address = address;
    this.#target = target;
  }

  /** Starts listening. `protocol` is undefined if the device could not be asked. */
  static async open(
    address: TcpAddress,
    protocol: Protocol | undefined,
    target: PortTarget,
  ): Promise<ServicePort> {
    const port = new ServicePort(address, target);
    await port.#listen(protocol ?? 'tcp');
    // Most services are TCP, so a UDP port that is taken is reported only if it proves to be needed.
    if (!protocol) await port.#listen('udp').catch(() => undefined);
    port.#unwatch = target.watch?.(() => port.check());
    return port;
  }

  get protocol(): Protocol {
    return this.#listening.has('tcp') ? 'tcp' : 'udp';
  }

  /** Asks the device again, and changes protocol if the service has. */
  check(): void {
    this.#checkAgain = true;
    if (this.#checking) return;
    this.#checking = true;
    void this.#follow().finally(() => (this.#checking = false));
  }

  async close(): Promise<void> {
    await Promise.all(this.#stop().map((port) => port.close()));
  }

  destroy(): void {
    for (const port of this.#stop()) port.destroy();
  }

  /** Stops following the device, and returns the ports that are left to close. */
  #stop(): ForwardedPort[] {
    this.#closed = true;
    this.#unwatch?.();
    return [...this.#listening.values(), ...this.#closing];
  }

  async #follow(): Promise<void> {
    while (this.#checkAgain && !this.#closed) {
      this.#checkAgain = false;
      const protocol = await this.#target.protocol();
      if (!protocol) continue;
      await this.#keepOnly(protocol).catch((error: unknown) =>
        this.#target.onFailure(error, protocol),
      );
    }
  }

  async #keepOnly(protocol: Protocol): Promise<void> {
    if (this.#closed) return;
    if (!this.#listening.has(protocol)) await this.#listen(protocol);
    for (const [other, port] of this.#listening) {
      if (other === protocol) continue;
      this.#listening.delete(other);
      this.#closing.add(port);
      void port.close().then(() => this.#closing.delete(port));
    }
  }

  async #listen(protocol: Protocol): Promise<void> {
    const target = this.#target;
    const opened = <T>(stream: T): T => {
      if (this.#listening.size > 1) this.check();
      return stream;
    };
    const failed = (error: unknown): void => {
      // This is how a device refuses the wrong protocol.
      if (hasCode(error, 'UNSUPPORTED')) this.check();
      target.onFailure(error, protocol);
    };
    const flow: OpenFlow = (from, signal) => target.datagrams(from, signal).then(opened);
    const port = await (protocol === 'udp'
      ? forwardUdp(this.address, flow, failed, target.limits)
      : forwardPort(this.address, (from) => target.dial(from.remoteAddress).then(opened), failed));
    this.address = port.address;
    this.#listening.set(protocol, port);
    if (this.#closed) port.destroy();
  }
}
