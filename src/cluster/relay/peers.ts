import { systemCode } from '../../base/errors.js';
import type { Withdrawal } from '../../control/store/store.js';
import type { Position } from '../store/record-copy.js';
import type { StoreCommands } from './node-protocol.js';
import type { OutboundLinks } from './outbound.js';

const TIMEOUT = 2000;

function nothingListens(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return systemCode(error) === 'ECONNREFUSED' || nothingListens(error.cause);
}

/** Sends requests directly to the other nodes, for use while Redis is down. */
export class Peers {
  /** The address of each node by its key, from the last list that Redis gave. */
  addresses = new Map<string, string>();
  /**
   * The handlers for other nodes' requests. A server from `createServer` has no store, and so has
   * none.
   */
  answers: StoreCommands | undefined;
  readonly #outbound: OutboundLinks;

  constructor(outbound: OutboundLinks) {
    this.#outbound = outbound;
  }

  /**
   * Asks every node for its position in the store's changes. Returns undefined if a node that may
   * be running did not answer. A node that refuses the connection counts as stopped, but only if
   * some other node answers. Otherwise a firewall may be the cause.
   */
  async positions(): Promise<Position[][] | undefined> {
    const results = await Promise.allSettled(
      this.#nodes().map((node) => node.call('positions', undefined, { timeout: TIMEOUT })),
    );
    const answers = results.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
    const failures = results.filter((each) => each.status === 'rejected');
    const stopped = answers.length > 0 && failures.every(({ reason }) => nothingListens(reason));
    return failures.length === 0 || stopped ? answers.filter((each) => each.length > 0) : undefined;
  }

  async withdraw(withdrawals: Withdrawal[]): Promise<void> {
    await Promise.allSettled(
      this.#nodes().map((node) => node.call('withdraw', withdrawals, { timeout: TIMEOUT })),
    );
  }

  #nodes(): ReturnType<OutboundLinks['nodeOf']>[] {
    return [...this.addresses].map(([node, address]) =>
      this.#outbound.nodeOf({ node, info: { node: address } }),
    );
  }
}
