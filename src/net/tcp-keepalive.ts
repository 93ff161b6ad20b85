import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** How long a connection is idle before TCP sends a keepalive probe. */
const PROBE_AFTER = 20_000;
/** Linux refuses a longer time. */
const LONGEST = 32_767_000;

/**
 * Turns on TCP keepalive. Without it, a connection stays open for ever after its peer loses power
 * or its network. For a link, `silence` is the idle time that its own pings allow. TCP then does
 * not end the link sooner than the pings would, and adds no traffic on a metered line.
 */
export function probeWhenIdle(connection: Duplex, silence = 0): void {
  if (!(connection instanceof Socket)) return;
  connection.setKeepAlive(true, Math.min(Math.max(silence, PROBE_AFTER), LONGEST));
}
