import type { RedisSettings } from '../redis/address.js';
import { Connection } from '../redis/connection.js';
import { Feed, HEARTBEAT } from '../redis/feed.js';
import type { Peers } from '../relay/peers.js';
import { SharedRun } from '../shared-run.js';
import { type ReconcilerParts, DirectoryReconciler } from './directory-reconciler.js';
import { AGENTS, DirectoryWriter, NODES } from './directory-writer.js';

export interface MembershipParts extends Omit<ReconcilerParts, 'writer' | 'feed'> {
  advertise: string;
  peers: Peers;
  /** Called once for each Redis outage. */
  report: (error: unknown) => void;
}

/** Keeps a node in the cluster until it leaves. It renews the lease and follows the directory. */
export class Membership {
  readonly feed: Feed;
  readonly reconciler: DirectoryReconciler;
  readonly #connection: Connection;
  readonly #writer: DirectoryWriter;
  readonly #parts: MembershipParts;
  // Renewals run separately from reads, so that reading a large directory does not delay them.
  readonly #renewals = new SharedRun(() => this.#renew());
  #heartbeat: NodeJS.Timeout | undefined;
  #state: 'healthy' | 'failing' | 'left' = 'healthy';

  private constructor(connection: Connection, parts: MembershipParts) {
    this.#connection = connection;
    this.#parts = parts;
    this.#writer = new DirectoryWriter(connection, parts.node);
    this.feed = new Feed(connection, AGENTS, parts.replica);
    this.reconciler = new DirectoryReconciler({ ...parts, writer: this.#writer, feed: this.feed });
  }

  /** Connects to Redis and joins the cluster. If that fails, it closes what it has opened. */
  static async join(settings: RedisSettings, parts: MembershipParts): Promise<Membership> {
    const member = new Membership(await Connection.open(settings), parts);
    try {
      const renew = (): void => member.#renewals.request();
      await member.#connection.subscribe(NODES, { message: renew, reconnected: renew });
      await member.#write();
      member.#heartbeat = setInterval(() => member.#beat(), HEARTBEAT);
      await member.feed.start();
      return member;
    } catch (error) {
      await member.leave();
      throw error;
    }
  }

  /** Whether Redis accepted this node's last write. If it did not, no agent can connect. */
  get writable(): boolean {
    return this.#state === 'healthy' && this.#connection.ready;
  }

  /** Leaves the cluster. If Redis cannot be reached, the lease expires by itself. */
  async leave(): Promise<void> {
    this.#state = 'left';
    clearInterval(this.#heartbeat);
    await this.#writer.leave().catch(() => undefined);
    this.#connection.close();
  }

  #beat(): void {
    this.#renewals.request();
    this.reconciler.resume();
  }

  async #renew(): Promise<void> {
    if (this.#state === 'left') return;
    const failure = await this.#write().catch((error: unknown) => error);
    this.#note(failure);
  }

  async #write(): Promise<void> {
    const { peers, advertise } = this.#parts;
    await this.#writer.renew();
    if (this.#state !== 'left') peers.addresses = await this.#writer.meet(advertise);
  }

  #note(failure: unknown): void {
    if (this.#state === 'left') return;
    if (failure && this.#state === 'healthy') this.#parts.report(failure);
    this.#state = failure ? 'failing' : 'healthy';
  }
}
