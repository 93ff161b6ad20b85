import { TABLE_LIFETIME } from '../base/busy-set.js';
import { Channel, type ChannelHost } from './channel.js';
import { MAX_UINT32, SYN, WINDOW_UPDATE, protocolError } from './frame.js';

/** Go's yamux resets new streams when this many are already waiting to be accepted. */
const MAX_UNACCEPTED = 256;

/**
 * The open streams of a session. It assigns ids to the streams that we open, and delays their SYNs
 * while too many are unacknowledged.
 */
export class ChannelTable {
  readonly #host: ChannelHost;
  readonly #parity: number;
  #channels = new Map<number, Channel>();
  #deleted = 0;
  #held: Set<Channel> | undefined;
  #unaccepted = 0;
  #nextId: number;

  constructor(host: ChannelHost, firstId: number) {
    this.#host = host;
    this.#nextId = firstId;
    this.#parity = firstId % 2;
  }

  get size(): number {
    return this.#channels.size;
  }

  get(id: number): Channel | undefined {
    return this.#channels.get(id);
  }

  all(): Channel[] {
    return [...this.#channels.values()];
  }

  /**
   * Finds the token whose streams use the most memory on this link, and returns its largest stream.
   * In a tie, or if no stream uses any memory, it returns `asking`.
   */
  largest(asking?: Channel): Channel | undefined {
    const totals = new Map<unknown, number>();
    const ownerOf = ({ reservation, caller }: Channel): unknown => reservation?.group ?? caller;
    const totalOf = (channel: Channel): number => totals.get(ownerOf(channel)) ?? 0;
    for (const channel of this.#channels.values()) {
      totals.set(ownerOf(channel), totalOf(channel) + channel.charged);
    }
    let largest = asking;
    for (const channel of this.#channels.values()) {
      const lead = largest ? totalOf(channel) - totalOf(largest) : 0;
      if (lead > 0 || (lead === 0 && channel.charged > (largest?.charged ?? 0))) largest = channel;
    }
    return largest;
  }

  open(): Channel {
    const channel = new Channel(this.#host, this.#takeId());
    this.#channels.set(channel.id, channel);
    if (this.#unaccepted < MAX_UNACCEPTED) this.#announce(channel);
    else (this.#held ??= new Set()).add(channel);
    return channel;
  }

  checkIncoming(id: number): void {
    if (id === 0 || id % 2 === this.#parity) {
      throw protocolError(`it opened stream ${id}, an id that is not its own`);
    }
    if (this.#channels.has(id)) throw protocolError(`it opened stream ${id} twice`);
  }

  accept(id: number): Channel {
    const channel = new Channel(this.#host, id);
    this.#channels.set(id, channel);
    channel.start('done');
    return channel;
  }

  /**
   * Marks a stream as accepted by the peer. Any frame for the stream counts, because Go sends no
   * ACK if our FIN arrived first.
   */
  acknowledge(channel: Channel): void {
    if (channel.opening !== 'sent') return;
    channel.opening = 'done';
    this.#unaccepted--;
    if (!this.#held?.size) return;
    const next = this.#held.values().next().value as Channel;
    this.#held.delete(next);
    this.#announce(next);
  }

  delete(channel: Channel): void {
    this.#channels.delete(channel.id);
    // BusySet explains why the Map is replaced.
    if (++this.#deleted % TABLE_LIFETIME === 0) this.#channels = new Map(this.#channels);
    this.#held?.delete(channel);
    this.acknowledge(channel);
  }

  #announce(channel: Channel): void {
    this.#unaccepted++;
    this.#host.sender.control(WINDOW_UPDATE, SYN, channel.id, 0);
    channel.start('sent');
  }

  // Returns the next id that is not in use. Ids wrap around, because a busy link can use all of
  // them within hours.
  #takeId(): number {
    let id: number;
    do {
      id = this.#nextId;
      this.#nextId = id + 2 > MAX_UINT32 ? 2 - this.#parity : id + 2;
    } while (this.#channels.has(id));
    return id;
  }
}
