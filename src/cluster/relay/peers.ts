import { systemCode } from '../../base/errors.js';
import type { Withdrawal } from '../../control/store/store.js';
import type { Dialer } from '../../dialer/dialer.js';
import type { Position } from '../store/record-copy.js';
import type { NodeCommands, StoreCommands } from './node-protocol.js';
import type { OutboundLinks } from './outbound.js';

const TIMEOUT = 2000;

function nothingListens(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return systemCode(error) === 'ECONNREFUSED' || nothingListens(error.cause);
}

/** Sends requests directly to the other nodes, for what does not go through Redis. */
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

  /** Ends an agent's suspended link, of which the directory has no entry. Says if there was one. */
  async kick(id: string, reason: string): Promise<boolean> {
    const results = await Promise.allSettled(
      this.#nodes().map((node) => node.call('kick', { id, reason }, { timeout: TIMEOUT })),
    );
    return results.some((each) => each.status === 'fulfilled' && each.value);
  }

  dialer(node: string): Dialer<NodeCommands> {
    return this.#outbound.nodeOf({ node, info: { node: this.addresses.get(node) } });
  }

  #nodes(): Dialer<NodeCommands>[] {
    return [...this.addresses.keys()].map((node) => this.dialer(node));
  }
}
