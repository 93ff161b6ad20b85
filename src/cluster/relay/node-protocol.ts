import type { Withdrawal } from '../../control/store/store.js';
import type { LinkSettings } from '../../server/handshake-handler.js';
import type { Position } from '../store/record-copy.js';

/** The path at which a node accepts links from other nodes. */
export const CLUSTER_PATH = '/v1/cluster';

/**
 * The settings for a link between nodes. Its limits are high because it carries the streams of many
 * agents. The agents' own links still enforce the normal limits.
 */
export function relaySettings({ limits, keepAlive, budget }: LinkSettings): LinkSettings {
  const streams = Math.max(limits.streams, 2 ** 20);
  return {
    budget,
    limits: {
      ...limits,
      streams,
      owedFrames: Math.max(limits.owedFrames, streams),
      linkBufferBytes: Math.max(limits.linkBufferBytes, limits.serverBufferBytes),
      handshakeTimeout: Math.min(limits.handshakeTimeout, 5000),
    },
    keepAlive: {
      interval: Math.min(keepAlive.interval, 2000),
      timeout: Math.min(keepAlive.timeout, 8000),
    },
  };
}

/** The commands that one node's store may call on another node's store. */
export type StoreCommands = {
  /** Returns the node's position in the changes to tokens, and then in the changes to devices. */
  positions: () => Position[];
  /** Applies withdrawals that the caller could not write to Redis. */
  withdraw: (withdrawals: Withdrawal[]) => void;
};

/** The commands that one node may call on another. */
export type NodeCommands = StoreCommands & {
  kick: (request: { id: string; reason: string }) => Promise<boolean>;
  /** Returns the round-trip time of each agent, in the order of `ids`. */
  roundTrips: (ids: string[]) => (number | null)[];
};

/** The service by which a node takes over a connection that resumes one of its sessions. */
export const RESUME_SERVICE = 'resume';
