import { BackdialError, hasCode } from '../../base/errors.js';
import { closest } from '../../base/spelling.js';
import { quote } from '../../base/text.js';
import type { TokenInfo } from '../schemas.js';
import { canSee } from '../tokens/permission.js';
import { type Fleet, unknownAgent } from './fleet.js';

/** A search reads every id, so a fleet larger than this is searched at most once a second. */
const SMALL_FLEET = 200;
const SEARCH_INTERVAL = 1000;
const lastSearch = new WeakMap<Fleet, number>();

function similarId(fleet: Fleet, token: TokenInfo, id: string): string | undefined {
  const ids = fleet.ids();
  if (ids.length > SMALL_FLEET) {
    const now = performance.now();
    if (now - (lastSearch.get(fleet) ?? -Infinity) < SEARCH_INTERVAL) return undefined;
    lastSearch.set(fleet, now);
  }
  const visible = ids.filter((each) => canSee(token, fleet.tagsOf(each)));
  return closest(id, visible);
}

/**
 * Rewords the error for an unknown device id, so that nobody troubleshoots a device because of a
 * typing mistake. It keeps the error code, and suggests only an id that the token may see.
 */
export function explainUnknownId<E>(
  error: E,
  fleet: Fleet,
  token: TokenInfo,
  id: string,
): E | BackdialError {
  if (!hasCode(error, 'AGENT_OFFLINE', 'NOT_FOUND') || fleet.hasRecord(id)) return error;
  const meant = similarId(fleet, token, id);
  if (meant === undefined) return new BackdialError(error.code, unknownAgent(id).message);
  const message = `no agent has the id ${quote(id)}; did you mean ${quote(meant)}?`;
  return new BackdialError(error.code, message);
}
