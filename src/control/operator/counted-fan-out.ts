import { mapIterator } from '../../base/queue.js';
import type { BroadcastResult } from '../../dialer/broadcast.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { weightOf } from '../../protocol/weight.js';

/** The memory for one id in the list of devices to call. */
const ID_COST = 32;
/** The memory for an error with its stack trace. */
const ERROR_COST = 1024;

export type Results = AsyncIterableIterator<BroadcastResult, undefined>;

function weightOfOutcome({ result, error }: BroadcastResult): number {
  return error ? ERROR_COST + weightOf([error.message, error.details]) : weightOf(result);
}

/**
 * Runs a fan-out to `total` devices, and counts the memory of its results. Each result is counted
 * from its arrival until the consumer takes the next one.
 */
export function countedFanOut(
  reservation: MemoryReservation,
  total: number,
  start: (onResult: (outcome: BroadcastResult) => void) => Results,
): Results {
  reservation.reserve(total * ID_COST);
  const weights = new Map<string, number>();
  let taken = 0;
  const results = start((outcome) => {
    const weight = weightOfOutcome(outcome);
    weights.set(outcome.id, weight);
    reservation.add(weight);
  });
  return mapIterator(results, (outcome) => {
    reservation.add(-taken);
    taken = weights.get(outcome.id) ?? 0;
    weights.delete(outcome.id);
    return outcome;
  });
}
