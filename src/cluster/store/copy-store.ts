import { BackdialError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { prepareJobCopy } from '../../control/jobs/copy-jobs.js';
import { decodeStored } from '../../control/store/records.js';
import { KINDS, type Kind, type Store } from '../../control/store/store.js';

const WRITES_AT_ONCE = 32;

export interface Copied {
  /** The number of records of each kind in the source. */
  records: Record<Kind, number>;
  /** How many of those were missing from the target, and were written. */
  written: number;
}

/**
 * Reads the text of every record of a kind, by id. Throws an error that names any damaged record.
 */
async function readKind(store: Store, kind: Kind): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  for await (const batch of store.load(kind)) {
    for (const stored of batch) texts.set(decodeStored(store, kind, stored).id, stored.text);
  }
  return texts;
}

function differs(target: Store, kind: Kind, id: string): BackdialError {
  const what = `the target holds other data, such as the record ${target.placeOf(kind, id)}`;
  return new BackdialError(
    'CONFLICT',
    printable(`${what}; stop its servers, and use an empty one`),
  );
}

/**
 * Copies every record. Both stores are checked before anything is written. The target may already
 * have records, but only ones that equal the source's. An interrupted copy can therefore be
 * finished by running it again.
 */
export async function copyStore(source: Store, target: Store): Promise<Copied> {
  const records = {} as Copied['records'];
  const missing: [Kind, string, string][] = [];
  for (const kind of KINDS) {
    const texts = await readKind(source, kind);
    records[kind] = texts.size;
    for (const [id, text] of await readKind(target, kind)) {
      if (texts.get(id) !== text) throw differs(target, kind, id);
      texts.delete(id);
    }
    for (const [id, text] of texts) missing.push([kind, id, text]);
  }
  const copyJobs = await prepareJobCopy(source.journal, target.journal);
  const queue = missing.values();
  const work = async (): Promise<void> => {
    for (const [kind, id, text] of queue) {
      if (!(await target.swap(kind, id, undefined, text))) throw differs(target, kind, id);
    }
  };
  await Promise.all(Array.from({ length: WRITES_AT_ONCE }, work));
  await copyJobs();
  return { records, written: missing.length };
}
