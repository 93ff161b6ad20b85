// Applies a changed config file to a running agent.
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../base/errors.js';
import { type Sources, stampOf } from '../options/sources.js';
import { resolveOptions } from '../options/table.js';
import { GENERAL, type Run } from '../subcommand.js';
import { type AgentValues, OPTIONS } from './agent-options.js';
import { OFFER_KEYS } from './offer.js';
import { serversOf } from './servers.js';

/**
 * Milliseconds between looks at the file. It is polled, because file events miss a swapped symbolic
 * link and a change on a network mount.
 */
const POLL = 500;
/** For how many looks a changed file must stay the same, since it may be saved in several steps. */
const QUIET_LOOKS = 2;

/** Calls `reload` on SIGHUP, and when the file has changed, until `signal` fires. */
function watch(file: Sources['file'], signal: AbortSignal, reload: () => Promise<void>): void {
  let read = file?.stamp;
  let latest = Promise.resolve();
  let queued = false;
  // Reloads run one at a time. All requests that arrive during one are answered by the next.
  const request = (): void => {
    if (queued) return;
    queued = true;
    latest = latest.then(() => {
      queued = false;
      read = file && stampOf(file.path);
      return signal.aborted ? undefined : reload();
    });
  };
  process.on('SIGHUP', request);
  if (!file) return;
  let seen = read;
  let quiet = 0;
  setInterval(() => {
    const stamp = stampOf(file.path);
    quiet = stamp === seen ? quiet + 1 : 0;
    seen = stamp;
    if (stamp !== read && quiet >= QUIET_LOOKS) request();
  }, POLL).unref();
}

/** Compares two values of an option as JSON, in which a URL is its text. */
function isSame(one: unknown, other: unknown): boolean {
  const plain = (value: unknown): unknown => JSON.parse(JSON.stringify([value]));
  return isDeepStrictEqual(plain(one), plain(other));
}

/**
 * Reads the options again after each change, and passes them to `apply`. Only those in OFFER_KEYS
 * have new values. If `apply` throws, it must have changed nothing.
 */
export function followConfig(
  { args, values, sources, log, signal }: Run<typeof OPTIONS>,
  apply: (values: AgentValues) => Promise<Record<string, string[]>>,
): void {
  const started: Record<string, unknown> = {
    ...values,
    ...resolveOptions(GENERAL, sources.layers),
  };
  const file = sources.file?.path;
  watch(sources.file, signal, async () => {
    try {
      const table = { ...OPTIONS, ...GENERAL };
      const next = resolveOptions(table, sources.reread(), (message) => log.warn(message));
      // A file with no server could not start the agent, and is probably only half written.
      serversOf(args, next);
      const offered = Object.fromEntries(OFFER_KEYS.map((key) => [key, next[key]]));
      const names = await apply({ ...values, ...offered });
      const keys = Object.entries(next)
        .filter(([key, value]) => !(key in offered) && !isSame(value, started[key]))
        .map(([key]) => key);
      if (keys.length > 0) log.warn('these changes need a restart', { file, keys });
      log.info('reloaded', { file, ...names });
    } catch (error) {
      log.error('cannot reload, so the old config stays', { file, reason: messageOf(error) });
    }
  });
}
