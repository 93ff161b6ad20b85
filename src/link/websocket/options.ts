import type { Limits } from '../../base/limits.js';
import { HEADER_SIZE } from '../../mux/frame.js';
import { maxWindow } from '../../mux/session.js';
import { CLOSE_GRACE } from '../../mux/transport.js';

/** The largest message on an extended link. Ours stay near 64 KiB. */
const EXTENDED_MESSAGE = 1024 * 1024;
/** Fragments in one message: enough for 16 MiB from a peer that writes 1 KiB at a time. */
const MAX_FRAGMENTS = 17 * 1024;
/** Reads in which one fragment comes: enough for a message of ours, a byte at a time. */
const MAX_READS = 128 * 1024;

/** Options for `ws`, at either end. A plain peer may fill its whole window with one message. */
export function webSocketOptions(limits: Limits, extended: boolean): object {
  return {
    perMessageDeflate: false,
    // `ws` would queue a pong for every ping, without bound. The transport answers them.
    autoPong: false,
    // The reader keeps its own frames in order with those of `ws` by this.
    allowSynchronousEvents: true,
    maxPayload: extended ? EXTENDED_MESSAGE : maxWindow(limits) + HEADER_SIZE,
    maxFragments: MAX_FRAGMENTS,
    maxBufferedChunks: MAX_READS,
    closeTimeout: CLOSE_GRACE,
  };
}
