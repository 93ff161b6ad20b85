import { BackdialError } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import { newToken } from '../../protocol/token.js';
import type { Changes } from '../fleet/changes.js';
import { unknownAgent } from '../fleet/fleet.js';
import type { ShareRequest, TokenInfo } from '../schemas.js';
import type { Access } from './access.js';
import { type Tokens, infoOf, recordOf, tokenError } from './tokens.js';

const DEFAULT_LIFETIME = 3_600_000;
/** The most records of shares that one token may have. It keeps an operator from filling the store. */
export const MAX_SHARES = 1000;

/**
 * Creates shares. A share is a token for one service of one device, which a browser trades for a
 * cookie on that service's host. `Access` refuses it everywhere else, and ends it with its maker.
 */
export class Shares {
  readonly #tokens: Tokens;
  readonly #changes: Changes;
  readonly #access: Access;
  readonly #turns = new KeyedQueue();

  constructor(tokens: Tokens, changes: Changes, access: Access) {
    this.#tokens = tokens;
    this.#changes = changes;
    this.#access = access;
  }

  /** The caller has checked that `maker` may reach the service. */
  create(
    maker: TokenInfo,
    agent: string,
    service: string,
    { name, expiresIn = DEFAULT_LIFETIME }: ShareRequest,
  ): Promise<TokenInfo & { token: string }> {
    return this.#turns.run(maker.id, async () => {
      await this.#makeRoom(maker.id);
      const makerEnds = maker.expiresAt === undefined ? Infinity : Date.parse(maker.expiresAt);
      const token = newToken('bds');
      const record = recordOf(token, {
        kind: 'share',
        name,
        agent,
        services: [service],
        // With its maker's tags, a share loses the device at the same moment as its maker does.
        tags: maker.tags,
        maker: maker.id,
        makerMark: maker.createdAt === undefined ? this.#access.adminMark : undefined,
        expiresAt: new Date(Math.min(Date.now() + expiresIn, makerEnds)).toISOString(),
      });
      // The share is stored as one of the device's tokens, so forgetting the device revokes it.
      await this.#changes.addToken(agent, record, (device) => {
        if (!device) throw unknownAgent(agent);
        return device;
      });
      return { ...infoOf(record), token };
    });
  }

  /** At the limit, drops the record of a share that has ended. It throws if there is none. */
  async #makeRoom(maker: string): Promise<void> {
    const { table } = this.#tokens;
    const own = [...table.values()].filter((token) => token.maker === maker);
    if (own.length < MAX_SHARES) return;
    const ended = own.find((share) => tokenError(share));
    if (!ended) {
      const message = `this token already has ${MAX_SHARES} shares; revoke one, or let one expire`;
      throw new BackdialError('LIMIT_EXCEEDED', message);
    }
    await table.update(ended.id, () => undefined);
  }
}
