import type { Socket } from 'node:dgram';
import type { TcpAddress } from '../base/address.js';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { MAX_DELAY } from '../base/options.js';
import type { Channel } from '../mux/channel.js';
import { connectUdp, sendDatagram } from '../net/udp.js';
import { DatagramStream } from '../protocol/datagram-stream.js';
import { READY, encodeRecord } from '../protocol/records.js';

/** The flows to all of a device's UDP services. Each has a socket, so replies find their client. */
export class UdpFlows {
  readonly #limits: Limits;
  /** The flows of each caller, with the one that has been idle longest first. */
  readonly #byCaller = new Map<string | undefined, Set<Channel>>();
  #count = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Joins a stream to the service at `address`. It rejects if no socket can be opened. */
  async serve(address: TcpAddress, channel: Channel): Promise<void> {
    const hasGone = (): boolean => channel.broken;
    if (hasGone()) return;
    const flows = this.#enter(channel);
    const socket = await connectUdp(address);
    if (hasGone()) socket.close();
    else this.#join(socket, channel, flows);
  }

  /** Counts a flow until its stream closes, and returns the flows of its caller. */
  #enter(channel: Channel): Set<Channel> {
    if (this.#count >= this.#limits.udpFlows) this.#evict();
    const { caller } = channel;
    const flows = this.#byCaller.get(caller) ?? new Set();
    this.#byCaller.set(caller, flows.add(channel));
    this.#count++;
    channel.observer = {
      received: () => undefined,
      closed: () => {
        this.#count--;
        flows.delete(channel);
        if (flows.size === 0) this.#byCaller.delete(caller);
      },
    };
    return flows;
  }

  /**
   * Ends the idlest flow of the caller that has the most. A UDP client never says that it has
   * finished, so refusing the new flow would favour clients that are long gone.
   */
  #evict(): void {
    const [most = []] = [...this.#byCaller.values()].sort((a, b) => b.size - a.size);
    const [idlest] = most;
    const message = `the device has ${this.#count} UDP flows (limits.udpFlows)`;
    idlest?.reset(new BackdialError('LIMIT_EXCEEDED', message));
  }

  #join(socket: Socket, channel: Channel, flows: Set<Channel>): void {
    channel.write(encodeRecord(READY));
    // A flow has no end to wait for, so it must not delay a link that is draining.
    channel.wanted = false;
    const flow = new DatagramStream(channel);
    const idle = setTimeout(() => flow.destroy(), Math.min(this.#limits.udpIdleTimeout, MAX_DELAY));
    const touch = (): void => {
      idle.refresh();
      if (flows.delete(channel)) flows.add(channel);
    };
    socket.on('message', (datagram) => {
      touch();
      flow.send(datagram);
    });
    flow.on('data', (datagram: Buffer) => {
      touch();
      sendDatagram(socket, datagram);
    });
    flow.once('close', () => {
      clearTimeout(idle);
      socket.close();
    });
  }
}
