import { BackdialError } from '../base/errors.js';
import type { Channel } from '../mux/channel.js';
import type { ChannelReader } from '../mux/inflow.js';
import { RECORD_HEADER } from '../protocol/records.js';

/**
 * Passes a command's input on at a relay, but holds back its last piece if that was delayed. The
 * caller may have given up meanwhile. If so, the reset arrives within a round trip, and the command
 * never starts, because the agent lacks part of the input.
 */
export class LateInputGuard implements ChannelReader {
  readonly #channel: Channel;
  readonly #sentAt: number | undefined;
  readonly #next: ChannelReader;
  #seen = 0;
  #length = 0;
  #checked = false;

  constructor(channel: Channel, sentAt: number | undefined, next: ChannelReader) {
    this.#channel = channel;
    this.#sentAt = sentAt;
    this.#next = next;
  }

  data(bytes: Buffer): number {
    if (this.#checked || !this.#endsInput(bytes)) return this.#next.data(bytes);
    this.#checked = true;
    const channel = this.#channel;
    if (!channel.clock.isLate(this.#sentAt)) return this.#next.data(bytes);
    // Without a reader, the bytes wait in the channel.
    channel.read(undefined);
    channel.clock.afterRoundTrip(() => {
      if (channel.broken) channel.reset(new BackdialError('ABORTED', 'the caller has given up'));
      channel.read(this.#next);
    });
    return 0;
  }

  end(): void {
    this.#next.end();
  }

  fail(error: BackdialError): void {
    this.#next.fail(error);
  }

  #endsInput(bytes: Buffer): boolean {
    const headerLeft = Math.min(RECORD_HEADER - this.#seen, bytes.length);
    // The record's first byte is its type, and the other four are its length.
    for (let i = this.#seen === 0 ? 1 : 0; i < headerLeft; i++) {
      this.#length = this.#length * 256 + (bytes[i] as number);
    }
    this.#seen += bytes.length;
    return this.#seen >= RECORD_HEADER + this.#length;
  }
}
