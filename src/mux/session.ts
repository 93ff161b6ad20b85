import type { Deadline } from '../base/deadline.js';
import { BackdialError, toBackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { Budget, type Holder, overBudget } from './budget.js';
import { ChannelTable } from './channel-table.js';
import type { Channel, ChannelHost } from './channel.js';
import * as frame from './frame.js';
import { LinkClock } from './link-clock.js';
import { type FrameHandler, FrameParser } from './parser.js';
import { type KeepAlive, Pinger } from './pinger.js';
import { Sender } from './sender.js';
import type { Transport, TransportReceiver } from './transport.js';

/** Settings, which many sessions may share. */
export interface SessionConfig {
  /** The client numbers its streams 1, 3, 5 and so on; the server 2, 4, 6. */
  role: 'client' | 'server';
  extended: boolean;
  keepAlive: KeepAlive;
  limits: Limits;
  /** The memory budget that all the links of a server, or of an agent, share. */
  budget?: Budget;
  /** Leaves out a keepalive ping if anything was heard since the last one was due. */
  pingOnlyWhenQuiet?: boolean;
}

export interface SessionListener {
  /** The peer opened a stream, and it was refused. */
  refused?(): void;
  /** The peer opened a stream. Without this, its streams are refused. */
  channel?(channel: Channel): void;
  /** The peer will take no more streams. */
  goAway?(): void;
  /** Bytes have been received, and their frames handled. */
  received?(): void;
  /** A resumable link has lost its connection. Its streams wait. */
  suspended?(reason: BackdialError): void;
  resumed?(): void;
  /** The session can no longer be used. Called once. */
  ended?(reason: BackdialError): void;
}

/** One yamux session: it routes frames to streams, and ends them all when the link ends. */
export class Session implements ChannelHost, FrameHandler, Holder, TransportReceiver {
  readonly sender: Sender;
  readonly budget: Budget;
  /** Resolves with the reason, once the transport has closed. It never rejects. */
  readonly closed: Promise<BackdialError>;
  /** Why the session ended, once it has. */
  reason: BackdialError | undefined;
  readonly clock = new LinkClock(this);
  /** Whether a resumable link is without a connection now. */
  suspended = false;
  /** How many frames have been received for streams. */
  streamFrames = 0;
  streamSwitches = 0;
  readonly #transport: Transport;
  readonly #config: SessionConfig;
  readonly #parser = new FrameParser(this);
  readonly #channels: ChannelTable;
  readonly #pinger: Pinger;
  #listener: SessionListener = {};
  #resolveClosed!: (reason: BackdialError) => void;
  /** The stream of the frame that is being read. */
  #current: Channel | undefined;
  #lastDataId = 0;
  #sentGoAway = false;
  #heardGoAway = false;
  /** Set while draining. The session closes with this reason when it becomes idle. */
  #drainReason: BackdialError | undefined;
  #idleCheckDue = false;

  constructor(transport: Transport, config: SessionConfig) {
    this.#transport = transport;
    this.#config = config;
    this.sender = new Sender(transport, config.limits.owedFrames);
    this.budget = new Budget(config.limits.linkBufferBytes, config.budget, this);
    this.closed = new Promise((resolve) => (this.#resolveClosed = resolve));
    this.#channels = new ChannelTable(this, config.role === 'client' ? 1 : 2);
    this.#pinger = new Pinger(this, transport, config.keepAlive, config.pingOnlyWhenQuiet);
  }

  get extended(): boolean {
    return this.#config.extended;
  }

  get maxWindow(): number {
    return maxWindow(this.#config.limits);
  }

  get roundTrip(): number | undefined {
    return this.#pinger.latest;
  }

  get lowestRoundTrip(): number | undefined {
    return this.#pinger.lowest;
  }

  get streamCount(): number {
    return this.#channels.size;
  }

  /** Whether new streams can be opened. */
  get usable(): boolean {
    return !this.reason && !this.#heardGoAway && !this.#drainReason;
  }

  /** Starts to read, and sends a ping. The receive windows need its round trip to adapt. */
  start(listener: SessionListener): this {
    this.#listener = listener;
    this.#pinger.ping();
    this.#transport.start(this);
    return this;
  }

  open(): Channel {
    if (this.reason) throw linkClosed(this.reason);
    if (!this.usable) throw new BackdialError('LINK_CLOSED', 'the link is closing');
    const { streams } = this.#config.limits;
    if (this.#channels.size >= streams) {
      const message = `the link already carries ${streams} streams (limits.streams)`;
      throw new BackdialError('LIMIT_EXCEEDED', message);
    }
    return this.#channels.open();
  }

  ping(deadline: Deadline): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.reason) throw linkClosed(this.reason);
      const ping = this.#pinger.ping((outcome) => {
        if (typeof outcome === 'number') resolve(outcome);
        else reject(outcome);
      });
      deadline.onExpiry((error) => {
        ping.settle = undefined;
        reject(error);
      });
    });
  }

  /** Sends a ping. `answered` is called at the pong, or when the session ends. */
  probe(answered?: () => void): void {
    if (this.reason) answered?.();
    else this.#pinger.ping(answered);
  }

  sampleRoundTrip(): void {
    this.#pinger.sample();
  }

  /** Refuses new streams from the peer, and tells it so. Open ones go on. */
  goAway(): void {
    if (!this.#sentGoAway) this.sender.control(frame.GO_AWAY, 0, 0, frame.GO_AWAY_NORMAL);
    this.#sentGoAway = true;
  }

  /** Takes no new streams, and closes once the open ones have finished. */
  drain(reason: BackdialError): void {
    this.#drainReason ??= reason;
    if (this.suspended) this.close(reason);
    this.goAway();
    this.checkIdle();
  }

  /** Fails the open streams, and closes the transport gracefully. */
  close(reason: BackdialError): void {
    if (this.reason) return;
    if (reason.code === 'PROTOCOL_ERROR') {
      this.sender.control(frame.GO_AWAY, 0, 0, frame.GO_AWAY_PROTOCOL_ERROR);
    }
    this.sender.flush(frame.INITIAL_WINDOW);
    this.#end(reason);
    this.#transport.close(reason);
  }

  destroy(reason: BackdialError): void {
    this.#end(reason);
    this.#transport.destroy(reason);
  }

  /** Gives up the connection. That ends the session, unless the link is resumable. */
  suspend(reason: BackdialError): void {
    if (this.#transport.suspend) this.#transport.suspend(reason);
    else this.destroy(reason);
  }

  // The methods below are called by the transport, the parser and the channels.

  receive(bytes: Buffer): void {
    if (this.reason) return;
    try {
      this.#parser.push(bytes);
    } catch (error) {
      this.close(toBackdialError(error));
    }
    this.#listener.received?.();
  }

  transportClosed(reason: BackdialError): void {
    this.#end(reason);
    this.sender.abandon(linkClosed(this.reason ?? reason));
    this.#resolveClosed(this.reason ?? reason);
  }

  transportSuspended(reason: BackdialError): void {
    // A link that is draining is about to end anyway, so nobody waits for it to resume.
    if (this.#drainReason || this.#heardGoAway) {
      this.close(reason);
      return;
    }
    this.suspended = true;
    this.#listener.suspended?.(reason);
  }

  transportResumed(): void {
    // The new connection may take another route.
    this.#pinger.lowest = undefined;
    this.clock.resumed();
    this.sender.resume();
    if (!this.suspended) return;
    this.suspended = false;
    this.#listener.resumed?.();
  }

  transportWritable(): void {
    this.sender.resume();
  }

  frameStart(type: number, flags: number, id: number, length: number): void {
    if (this.reason) throw this.reason;
    this.sender.checkOwed();
    if (type === frame.PING) {
      if (flags & frame.SYN) this.sender.control(frame.PING, frame.ACK, 0, length);
      else this.#pinger.receivePong(length);
    } else if (type === frame.GO_AWAY) {
      this.#receiveGoAway(length);
    } else {
      this.#receiveStreamFrame(type, flags, id, length);
    }
  }

  frameData(piece: Buffer): void {
    const channel = this.#current;
    if (!channel) return;
    channel.receiveData(piece);
    while (channel.waiting > 0 && channel.charged > 0 && !this.makeRoom(channel)) {
      if (channel.reservation) channel.reset(overBudget());
      else this.evict();
    }
  }

  makeRoom(asking: Channel): boolean {
    while (this.budget.overLimit) {
      const largest = this.#channels.largest(asking);
      if (!largest || largest === asking) return false;
      largest.reset(overBudget());
    }
    return (asking.reservation ?? this.budget).makeRoom();
  }

  frameEnd(flags: number): void {
    if (flags & frame.FIN) this.#current?.receiveFin();
    this.#current = undefined;
  }

  evict(): void {
    this.#channels.largest()?.reset(overBudget());
  }

  release(channel: Channel): void {
    this.#channels.delete(channel);
    this.checkIdle();
  }

  // Closes a draining session if it is idle. The check is deferred, because a stream is released
  // while its last frame is still being packed.
  checkIdle(): void {
    const reason = this.#drainReason;
    if (!reason || this.#idleCheckDue) return;
    this.#idleCheckDue = true;
    setImmediate(() => {
      this.#idleCheckDue = false;
      if (this.reason || this.#channels.all().some((channel) => channel.wanted)) return;
      this.#pinger.afterDelivery(() => this.close(reason));
    });
  }

  #receiveStreamFrame(type: number, flags: number, id: number, length: number): void {
    this.streamFrames++;
    const channel = flags & frame.SYN ? this.#accept(id) : this.#channels.get(id);
    if (!channel || channel.opening === 'held') return;
    this.#channels.acknowledge(channel);
    if (flags & frame.RST) {
      const hasReason = this.extended && type === frame.WINDOW_UPDATE;
      channel.receiveReset(frame.resetError(hasReason ? length : 0));
      return;
    }
    this.#current = channel;
    if (type === frame.WINDOW_UPDATE) {
      channel.receiveCredit(length);
    } else {
      channel.expectData(length);
      if (id !== this.#lastDataId) this.streamSwitches++;
      this.#lastDataId = id;
    }
  }

  #accept(id: number): Channel | undefined {
    this.#channels.checkIncoming(id);
    const full = this.#channels.size >= this.#config.limits.streams;
    if (full || this.#sentGoAway || !this.#listener.channel) {
      const code = full ? 'LIMIT_EXCEEDED' : this.#sentGoAway ? 'LINK_CLOSED' : 'UNSUPPORTED';
      const reason = this.extended ? frame.resetReason(code) : 0;
      this.sender.control(frame.WINDOW_UPDATE, frame.RST, id, reason);
      this.#listener.refused?.();
      return undefined;
    }
    this.sender.control(frame.WINDOW_UPDATE, frame.ACK, id, 0);
    const channel = this.#channels.accept(id);
    this.#listener.channel(channel);
    return channel;
  }

  #receiveGoAway(code: number): void {
    if (code !== frame.GO_AWAY_NORMAL) {
      const what =
        code === frame.GO_AWAY_PROTOCOL_ERROR ? 'a protocol error' : 'an error of its own';
      throw new BackdialError('LINK_CLOSED', `the peer closed the link after ${what}`);
    }
    if (this.#heardGoAway) return;
    this.#heardGoAway = true;
    this.#listener.goAway?.();
  }

  #end(reason: BackdialError): void {
    if (this.reason) return;
    this.reason = reason;
    this.sender.stop();
    const error = linkClosed(reason);
    this.#pinger.stop(error);
    this.#listener.ended?.(reason);
    for (const channel of this.#channels.all()) channel.receiveFailure(error);
  }
}

export function maxWindow(limits: Limits): number {
  return Math.floor(Math.min(Math.max(limits.streamBufferBytes, frame.INITIAL_WINDOW), 2 ** 30));
}

/**
 * The error that a stream gets when its link ends. The code is always LINK_CLOSED, and any other
 * reason becomes its `cause`.
 */
function linkClosed(reason: BackdialError): BackdialError {
  if (reason.code === 'LINK_CLOSED') return reason;
  return new BackdialError('LINK_CLOSED', `the link closed: ${reason.message}`, { cause: reason });
}
