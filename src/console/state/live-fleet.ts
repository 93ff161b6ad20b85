import { naturalOrder } from '../text/natural-order.js';
import type { Api } from '../api/api.js';
import { Failure, cutShort, toFailure } from '../api/failure.js';
import { valuesOf } from '../api/lines.js';
import type { Device, ErrorBody, FleetEvent } from '../api/types.js';
import { pause } from './pause.js';
import { Watched } from './watched.js';

const MIN_RETRY = 250;
const MAX_RETRY = 5000;
/** How many milliseconds the event stream and the first list may take to start. */
const START_TIMEOUT = 30_000;
/**
 * How often round-trip times are fetched again, since no event reports them. A larger fleet is
 * fetched less often.
 */
const REFRESH = { least: 10_000, perDevice: 6 };
/** The least time between checks on suspended devices, since no event says that one gave up. */
const SUSPENDED_REFRESH = 1000;

/**
 * Keeps an up-to-date list of the devices that the token can see. It reconnects whenever the
 * connection is lost.
 */
export class LiveFleet extends Watched {
  /** Whether the devices have been listed yet. */
  loaded = false;
  /** Set while the connection is lost, which means that the list may be out of date. */
  lost: Failure | undefined;
  readonly #api: Api;
  #devices = new Map<string, Device>();
  #sorted: Device[] | undefined;
  #running: AbortController | undefined;
  #retry = MIN_RETRY;

  constructor(api: Api) {
    super();
    this.#api = api;
  }

  /** The devices, in natural order of id. The same array is returned until something changes. */
  get devices(): readonly Device[] {
    return (this.#sorted ??= [...this.#devices.values()].sort((a, b) => naturalOrder(a.id, b.id)));
  }

  get(id: string): Device | undefined {
    return this.#devices.get(id);
  }

  /** Starts to follow the fleet. If it is already doing so, it restarts at once. */
  start(): void {
    this.stop();
    this.#running = new AbortController();
    void this.#keepFollowing(this.#running.signal);
  }

  stop(): void {
    this.#running?.abort();
  }

  async #keepFollowing(stopped: AbortSignal): Promise<void> {
    do {
      const attempt = new AbortController();
      const failure = await this.#follow(AbortSignal.any([stopped, attempt.signal]));
      attempt.abort();
      if (stopped.aborted) return;
      this.lost = failure;
      this.changed();
      this.#retry = Math.min(this.#retry * 2, MAX_RETRY);
    } while (await pause(this.#retry * (0.5 + Math.random() / 2), stopped));
  }

  /**
   * Opens the event stream, then fetches the list, and only then reads the events, so that no
   * change is missed. Each event holds a whole device, so it is harmless to apply one that the list
   * already includes.
   */
  async #follow(ended: AbortSignal): Promise<Failure> {
    const slow = new AbortController();
    const timer = setTimeout(() => slow.abort(), START_TIMEOUT);
    const signal = AbortSignal.any([ended, slow.signal]);
    try {
      const events = await this.#api.send('GET', 'v1/events', { signal });
      const listed = await this.#api.list<Device>('agents', signal);
      clearTimeout(timer);
      this.#reset(listed);
      void this.#refreshRoundTrips(signal);
      void this.#refreshSuspended(signal);
      for await (const event of valuesOf<FleetEvent | { error: ErrorBody }>(events)) {
        if ('error' in event) return new Failure(event.error);
        if (event.type === 'forget') this.#devices.delete(event.agent.id);
        else this.#put(event.agent);
        this.#sorted = undefined;
        this.changedSoon();
      }
      return cutShort();
    } catch (error) {
      return toFailure(error);
    } finally {
      clearTimeout(timer);
    }
  }

  #reset(listed: Device[]): void {
    this.#devices = new Map(listed.map((device) => [device.id, device]));
    this.#sorted = undefined;
    this.#retry = MIN_RETRY;
    this.loaded = true;
    this.lost = undefined;
    this.changed();
  }

  #put(device: Device): void {
    this.#devices.set(device.id, device);
    this.#sorted = undefined;
  }

  async #refreshSuspended(signal: AbortSignal): Promise<void> {
    let listed = 0;
    while (await pause(Math.max(SUSPENDED_REFRESH, listed * REFRESH.perDevice), signal)) {
      const suspended = new Set(this.devices.filter((device) => device.suspended));
      listed = 0;
      if (suspended.size === 0) continue;
      const offline = await this.#api
        .list<Device>('agents', signal, { online: false })
        .catch(() => []);
      listed = offline.length;
      for (const device of offline) {
        // An event that arrived during the request has replaced the object, and may be newer.
        const shown = this.#devices.get(device.id);
        if (shown && suspended.has(shown) && !device.online) this.#put(device);
      }
      this.changedSoon();
    }
  }

  async #refreshRoundTrips(signal: AbortSignal): Promise<void> {
    while (await pause(Math.max(REFRESH.least, this.#devices.size * REFRESH.perDevice), signal)) {
      const online = await this.#api
        .list<Device>('agents', signal, { online: true })
        .catch(() => []);
      for (const { id, roundTrip } of online) {
        const device = this.#devices.get(id);
        if (device?.online) this.#put({ ...device, roundTrip });
      }
      this.changedSoon();
    }
  }
}
