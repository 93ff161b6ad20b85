import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import { MAX_MESSAGE } from '../../mux/batch.js';
import type { BackdialError } from '../../base/errors.js';
import type { Budget } from '../../mux/budget.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import type { Connection } from '../websocket/connection.js';
import { BINARY, headerSize, maskPayload, writeHeader } from '../websocket/frame.js';
import { TRAILER_SIZE, writeTrailer } from './trailer.js';

/** The bytes of the session that a full message carries. */
const FULL = MAX_MESSAGE - TRAILER_SIZE;
/** What an entry costs besides its buffer. */
const ENTRY_COST = 256;

/** The messages of one send. All but the last are full. */
interface Entry {
  buffer: Buffer;
  /** How much of the buffer the frames take. */
  size: number;
  /** The session's count of bytes before and after these messages. */
  start: number;
  end: number;
  /** The log, and each write that has not finished. The buffer is reused when none is left. */
  users: number;
}

export interface LogOwner {
  readonly budget: Budget | undefined;
  /** The log has to give up its memory, without which the session cannot go on. */
  evicted(error: BackdialError): void;
}

function release(entry: Entry): void {
  if (--entry.users === 0) returnBuffer(entry.buffer);
}

/**
 * What has been sent and not yet acknowledged. It is kept as finished WebSocket frames, so that
 * keeping it costs no copy beyond the one that sending needs.
 */
export class ReplayLog {
  /** The count of all the bytes that have been appended. */
  sent = 0;
  acknowledged = 0;
  /** The memory that the log holds. */
  size = 0;
  readonly #masked: boolean;
  readonly #owner: LogOwner;
  /** These two are dropped by `trim`, so that an idle link holds neither. */
  #reservation: MemoryReservation | undefined;
  #entries: Entry[] = [];

  constructor(masked: boolean, owner: LogOwner) {
    this.#masked = masked;
    this.#owner = owner;
  }

  /** Copies `parts` into the log and sends them. Each message acknowledges `received` bytes. */
  send(parts: Buffer[], received: number, connection: Connection, done: () => void): void {
    const entry = this.#frame(parts, received);
    this.#entries.push(entry);
    this.sent = entry.end;
    this.#write(entry, 0, connection, done);
    this.#count(entry.buffer.length + ENTRY_COST);
  }

  /** Drops the messages up to `count`, which the peer has received. */
  acknowledge(count: number): void {
    this.acknowledged = count;
    for (let entry = this.#entries[0]; entry && entry.end <= count; entry = this.#entries[0]) {
      this.#entries.shift();
      this.#count(-entry.buffer.length - ENTRY_COST);
      release(entry);
    }
  }

  /** Whether a message that is still kept, or the next one to be sent, begins at `count`. */
  canReplayFrom(count: number): boolean {
    const entry = this.#entries.find(({ end }) => count < end);
    if (!entry) return count === this.sent;
    return count >= this.acknowledged && (count - entry.start) % FULL === 0;
  }

  /** Sends again all that follows `count`. */
  replay(count: number, connection: Connection): void {
    this.acknowledge(count);
    const fullFrame = headerSize(MAX_MESSAGE, this.#masked) + MAX_MESSAGE;
    for (const entry of this.#entries) {
      this.#write(entry, (Math.max(0, count - entry.start) / FULL) * fullFrame, connection);
    }
  }

  clear(): void {
    this.acknowledge(this.sent);
    this.trim();
  }

  /** Frees what even an empty log holds. */
  trim(): void {
    if (this.#entries.length > 0) return;
    this.#entries = [];
    this.#reservation = undefined;
  }

  #count(bytes: number): void {
    this.size += bytes;
    if (!this.#reservation) {
      this.#reservation = new MemoryReservation(this.#owner.budget);
      this.#reservation.onEvict((error) => this.#owner.evicted(error));
    }
    this.#reservation.add(bytes);
  }

  // A peer can acknowledge bytes that the socket still holds, so each write counts as a user.
  #write(entry: Entry, from: number, connection: Connection, done?: () => void): void {
    entry.users++;
    connection.write(entry.buffer.subarray(from, entry.size), (error) => {
      if (!error) release(entry);
      done?.();
    });
  }

  #frame(parts: Buffer[], received: number): Entry {
    const masked = this.#masked;
    let left = 0;
    for (const part of parts) left += part.length;
    const overhead = headerSize(left + TRAILER_SIZE, masked) + TRAILER_SIZE;
    const buffer = takeBuffer(left + Math.ceil(left / FULL) * overhead);
    const entry = { buffer, size: 0, start: this.sent, end: this.sent, users: 1 };
    for (let index = 0, offset = 0; left > 0;) {
      const length = Math.min(left, FULL);
      const start = writeHeader(buffer, entry.size, BINARY, length + TRAILER_SIZE, masked);
      const end = start + length;
      for (let at = start; at < end;) {
        const part = parts[index] as Buffer;
        const copied = part.copy(buffer, at, offset, offset + end - at);
        at += copied;
        offset += copied;
        if (offset === part.length) [index, offset] = [index + 1, 0];
      }
      left -= length;
      entry.end += length;
      entry.size = writeTrailer(buffer, end, received, entry.end);
      if (masked) maskPayload(buffer, start, entry.size);
    }
    return entry;
  }
}
