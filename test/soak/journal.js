// What the processes saw, in files that are written at once so that SIGKILL loses nothing.
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** After these a command has not run, as docs/errors.md promises. */
export const NEVER_RAN = ['AGENT_OFFLINE', 'UNAVAILABLE'];

/** What a run must see at least once, to have tested resumable links. */
export const RESUMPTIONS = {
  agent: "agents' links resumed",
  operator: "operators' links resumed",
  work: 'streams that outlived a cut',
};

export function openJournal(folder = process.env.SOAK_FOLDER) {
  const write = (file, line) => appendFileSync(join(folder, file), `${line}\n`);
  const read = (file) =>
    existsSync(join(folder, file))
      ? readFileSync(join(folder, file), 'utf8').split('\n').slice(0, -1)
      : [];
  const report = (kind, what) => write('findings', JSON.stringify({ kind, what }));
  return {
    report,
    findings: () => read('findings').map((line) => JSON.parse(line)),
    /** On a device: the handler of this order has begun. */
    ran: (key) => write('runs', key),
    /** At the caller: `ok`, or the code of the error. */
    ended: (key, outcome) => write('outcomes', `${key} ${outcome}`),
    /** Counts one of `RESUMPTIONS`. */
    resumed: (what) => write('resumptions', what),
    resumptions() {
      const lines = read('resumptions');
      const count = (what) => lines.filter((line) => line === what).length;
      return Object.fromEntries(Object.values(RESUMPTIONS).map((what) => [what, count(what)]));
    },
    /** Holds the devices' account against the caller's, and gives the number of runs. */
    reconcile() {
      const runs = new Set();
      for (const key of read('runs')) {
        if (runs.has(key)) report('ran twice', key);
        runs.add(key);
      }
      for (const line of read('outcomes')) {
        const [key, outcome] = line.split(' ');
        if (runs.has(key) ? NEVER_RAN.includes(outcome) : outcome === 'ok') {
          report('wrong outcome', `${line}, yet it ${runs.has(key) ? 'ran' : 'never ran'}`);
        }
      }
      return runs.size;
    },
  };
}
