import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** How long a connection is silent before TCP asks whether its peer is still there. */
const PROBE_AFTER = 20_000;
/** Linux refuses a longer time. */
const LONGEST = 32_767_000;

/**
 * Turns on TCP keepalive. Without it, a peer that loses power or its network holds a silent
 * connection for ever. A link passes the time that its own pings allow as `silence`, so that TCP
 * neither ends it sooner than they would, nor adds traffic to a metered line.
 */
export function probeWhenIdle(connection: Duplex, silence = 0): void {
  if (!(connection instanceof Socket)) return;
  connection.setKeepAlive(true, Math.min(Math.max(silence, PROBE_AFTER), LONGEST));
}
