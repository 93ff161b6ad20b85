import { BackdialError } from '../../base/errors.js';
import { AsyncQueue } from '../../base/queue.js';
import { tagFilter } from '../../dialer/broadcast.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import { weightOfFacts } from '../../protocol/facts.js';
import { shuttingDown } from '../../server/handshake-handler.js';
import type { ControlContext } from '../context.js';
import type { FleetEvent, TokenInfo } from '../schemas.js';
import { canSee } from '../tokens/permission.js';

/** The most events that may be queued for one watcher. */
const MAX_BEHIND = 32_768;
/**
 * The memory for a queued event, without its tags and facts. It is small because watchers share
 * the objects.
 */
const EVENT_COST = 128;

/**
 * Adapts an event to what a token may see. When a device stops matching the token's tags, the token
 * sees `forget`. When it starts to match, the token sees `add`.
 */
function seenBy(
  token: TokenInfo,
  event: FleetEvent,
  before: readonly string[],
): FleetEvent | undefined {
  const [was, is] = [canSee(token, before), canSee(token, event.agent.tags)];
  if (was === is) return is ? event : undefined;
  if (is) return { ...event, type: 'add' };
  return {
    ...event,
    type: 'forget',
    agent: { id: event.agent.id, tags: [...before], online: false },
  };
}

/**
 * Streams the fleet's events from now on. It fails if the token becomes invalid, or if the watcher
 * falls too far behind.
 */
export function watchFleet(
  control: ControlContext,
  token: TokenInfo,
  tags: readonly string[] = [],
  without?: FleetEvent['type'],
): AsyncQueue<FleetEvent> {
  const matches = tagFilter(tags);
  const stop = (error?: BackdialError): void => {
    for (const release of releases.splice(0)) release();
    events.end(error);
  };
  const reservation = new MemoryReservation(control.budgets.of(token.id));
  /** The memory of each queued event, oldest first. */
  const weights: number[] = [];
  const events = new AsyncQueue<FleetEvent>({
    pull() {
      while (weights.length > events.size) reservation.add(-(weights.shift() ?? 0));
    },
    cancel() {
      reservation.end();
      stop();
    },
  });
  reservation.onEvict((error) => {
    stop(error);
    void events.return();
  });
  const push = (event: FleetEvent): void => {
    const waits = !events.hungry;
    events.push(event);
    if (!waits) return;
    const { tags, facts } = event.agent;
    const weight = tags.reduce((sum, tag) => sum + tag.length, EVENT_COST + weightOfFacts(facts));
    weights.push(weight);
    reservation.add(weight);
  };
  const releases = [
    control.access.onTokenInvalid(token, stop),
    control.onDrain(() => stop(shuttingDown())),
    control.fleet.watch((event, before) => {
      if (event.type === without) return;
      const seen = seenBy(token, event, before);
      if (seen && (matches(seen.agent.tags) || matches(before))) push(seen);
      if (events.size < MAX_BEHIND) return;
      const message = `the watcher fell ${MAX_BEHIND} events behind; list the agents, and watch again`;
      stop(new BackdialError('LIMIT_EXCEEDED', message));
    }),
  ];
  return events;
}
