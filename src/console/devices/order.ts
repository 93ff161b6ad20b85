import { naturalOrder } from '../text/natural-order.js';
import type { Device } from '../api/types.js';
import type { Order } from '../ui/table.js';

/** What each column is sorted by. */
const KEYS: Record<string, (device: Device) => string | number | undefined> = {
  name: ({ id }) => id,
  labels: ({ tags }) => tags.join(' ') || undefined,
  address: ({ remoteAddress }) => remoteAddress,
  version: ({ version }) => version,
  presence: ({ online, suspended, connectedAt, lastSeen }) =>
    online ? `0 ${connectedAt ?? ''}` : `${suspended ? 1 : 2} ${lastSeen ?? ''}`,
  figure: ({ online, roundTrip }) => (online ? roundTrip : undefined),
};

/** Sorts by a column. Empty cells come last in both directions, and ties keep their order. */
export function sorted(devices: readonly Device[], { column, descending }: Order): Device[] {
  return devices
    .map((device) => ({ device, key: KEYS[column]?.(device) }))
    .sort(({ key: a }, { key: b }) => {
      if (a === undefined || b === undefined) {
        return Number(a === undefined) - Number(b === undefined);
      }
      const order = typeof a === 'number' ? a - Number(b) : naturalOrder(a, String(b));
      return descending ? -order : order;
    })
    .map(({ device }) => device);
}
