import { BusySet } from '../../base/busy-set.js';
import { BackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import type { Budget } from '../../mux/budget.js';

/** A call or stream that uses one of a device's slots. */
export interface SlotHolder {
  /** The memory budget of its token. It is used here to identify the token. */
  readonly tokenBudget: Budget;
  /** Whether the device may already have received it. */
  readonly sent: boolean;
  /** Ends the call or stream. This must cause a call to `leave`, at once or soon after. */
  evict(reason: BackdialError): void;
}

interface Device {
  total: number;
  /** The holders of each token, oldest first. */
  byToken: Map<Budget, BusySet<SlotHolder>>;
}

/**
 * Divides a device's limit on streams, or on running commands, fairly between tokens. A single
 * token may use every slot. When another token needs one, the token with the most slots loses one.
 */
export class DeviceSlots {
  readonly #name: 'streams' | 'runningCommands';
  readonly #limit: number;
  readonly #devices = new Map<string, Device>();

  constructor(limits: Limits, name: 'streams' | 'runningCommands') {
    this.#name = name;
    this.#limit = limits[name];
  }

  /**
   * Takes a slot, and returns whether others were evicted for it. Throws if the device is full and
   * this token already has its fair part.
   */
  enter(id: string, newcomer: SlotHolder): boolean {
    const device: Device = this.#devices.get(id) ?? { total: 0, byToken: new Map() };
    const own = device.byToken.get(newcomer.tokenBudget) ?? new BusySet();
    const contested = device.total >= this.#limit && device.total > own.size;
    const evicted = contested ? this.#choose(device, own) : [];
    device.total++;
    device.byToken.set(newcomer.tokenBudget, own.add(newcomer));
    this.#devices.set(id, device);
    if (!contested) return false;
    const reason = this.#full();
    for (const holder of evicted) {
      this.leave(id, holder);
      holder.evict(reason);
    }
    return true;
  }

  leave(id: string, holder: SlotHolder): void {
    const device = this.#devices.get(id);
    const own = device?.byToken.get(holder.tokenBudget);
    if (!device || !own?.delete(holder)) return;
    if (own.size === 0) device.byToken.delete(holder.tokenBudget);
    if (--device.total === 0) this.#devices.delete(id);
  }

  /**
   * Picks what to evict from the token with the most slots. That is its oldest holder, preceded by
   * any of its queued ones that would otherwise take the freed slot.
   */
  #choose({ total, byToken }: Device, own: BusySet<SlotHolder>): SlotHolder[] {
    const most = [...byToken.values()].reduce((a, b) => (b.size > a.size ? b : a));
    if (most.size <= own.size + 1) throw this.#full();
    const [oldest, ...rest] = most.all();
    const queued = rest.filter(({ sent }) => !sent).reverse();
    return [...queued.slice(0, total - this.#limit), oldest as SlotHolder];
  }

  #full(): BackdialError {
    const message = `the device is full, and its ${this.#limit} places are shared between tokens`;
    return new BackdialError('LIMIT_EXCEEDED', `${message} (limits.${this.#name})`);
  }
}
