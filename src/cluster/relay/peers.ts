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

/** The other nodes, and what this one says to them directly when Redis cannot carry it. */
export class Peers {
  /** The address of each by its key, as Redis last listed them. */
  addresses = new Map<string, string>();
  /** A library server has no store, and so no answers. */
  answers: StoreCommands | undefined;
  readonly #outbound: OutboundLinks;

  constructor(outbound: OutboundLinks) {
    this.#outbound = outbound;
  }

  /**
   * How far each node has got in the store's changes, or nothing if some node may know more than it
   * has said. One whose port is closed has stopped, unless none answers: then it may be a firewall.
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
