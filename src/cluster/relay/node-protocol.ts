import type { Withdrawal } from '../../control/store/store.js';
import type { LinkSettings } from '../../server/handshake-handler.js';
import type { Position } from '../store/record-copy.js';

/** Where a node takes links from the others. */
export const CLUSTER_PATH = '/v1/cluster';

/** A link between nodes carries the streams of many agents, whose own links keep their limits. */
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

/** What the store of one node may ask that of another. */
export type StoreCommands = {
  /** In the changes to tokens, and in those to devices. */
  positions: () => Position[];
  /** Withdrawals that the caller could not store. */
  withdraw: (withdrawals: Withdrawal[]) => void;
};

/** What one node may ask another, besides streams to its agents. */
export type NodeCommands = StoreCommands & {
  kick: (request: { id: string; reason: string }) => Promise<boolean>;
  /** In the order of the ids. */
  roundTrips: (ids: string[]) => (number | null)[];
};
