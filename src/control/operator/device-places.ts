import { BackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import type { Budget } from '../../mux/budget.js';

/** A call or a stream that has a place on a device. */
export interface Occupant {
  /** Its token's share of memory, which stands for the token. */
  readonly share: Budget;
  /** Whether the device may have heard of it. */
  readonly sent: boolean;
  /** Ends it, which must lead to `leave` at once or soon. */
  evict(reason: BackdialError): void;
}

interface Device {
  total: number;
  /** Oldest first. */
  byToken: Map<Budget, Set<Occupant>>;
}

/**
 * Shares a device's limit on streams, or on running commands, between tokens. One token alone may
 * use all of it. When another needs a place, the token that has the most gives one up.
 */
export class DevicePlaces {
  readonly #name: 'streams' | 'runningCommands';
  readonly #limit: number;
  readonly #devices = new Map<string, Device>();

  constructor(limits: Limits, name: 'streams' | 'runningCommands') {
    this.#name = name;
    this.#limit = limits[name];
  }

  /** Says whether others had to make way. Throws if the newcomer's token has its part already. */
  enter(id: string, newcomer: Occupant): boolean {
    const device: Device = this.#devices.get(id) ?? { total: 0, byToken: new Map() };
    const own = device.byToken.get(newcomer.share) ?? new Set();
    const contested = device.total >= this.#limit && device.total > own.size;
    const evicted = contested ? this.#choose(device, own) : [];
    device.total++;
    device.byToken.set(newcomer.share, own.add(newcomer));
    this.#devices.set(id, device);
    if (!contested) return false;
    const reason = this.#full();
    for (const occupant of evicted) {
      this.leave(id, occupant);
      occupant.evict(reason);
    }
    return true;
  }

  leave(id: string, occupant: Occupant): void {
    const device = this.#devices.get(id);
    const own = device?.byToken.get(occupant.share);
    if (!device || !own?.delete(occupant)) return;
    if (own.size === 0) device.byToken.delete(occupant.share);
    if (--device.total === 0) this.#devices.delete(id);
  }

  /** The oldest of the token that has the most, after any of its that would take the freed place. */
  #choose({ total, byToken }: Device, own: Set<Occupant>): Occupant[] {
    const most = [...byToken.values()].reduce((a, b) => (b.size > a.size ? b : a));
    if (most.size <= own.size + 1) throw this.#full();
    const [oldest, ...rest] = most;
    const queued = rest.filter(({ sent }) => !sent).reverse();
    return [...queued.slice(0, total - this.#limit), oldest as Occupant];
  }

  #full(): BackdialError {
    const message = `the device is full, and its ${this.#limit} places are shared between tokens`;
    return new BackdialError('LIMIT_EXCEEDED', `${message} (limits.${this.#name})`);
  }
}
