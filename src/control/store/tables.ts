import type { Log } from '../../base/log.js';
import { KINDS, type Kind, type Store } from './store.js';
import { Table } from './table.js';

export type Tables = { readonly [K in Kind]: Table<K> };

/** Loads a whole store into memory, and then follows the changes that other servers make. */
export async function loadTables(store: Store, log: Log): Promise<Tables> {
  const entries = KINDS.map((kind) => [kind, new Table(store, kind, log)]);
  const tables = Object.fromEntries(entries) as Tables;
  // Changes that arrive during the load are applied after it, because the loaded data may be older.
  const early: [Kind, string][] = [];
  let loaded = false;
  store.sharing?.on('changed', (kind, id) => {
    if (loaded) tables[kind].follow(id);
    else early.push([kind, id]);
  });
  await Promise.all(KINDS.map((kind) => tables[kind].load()));
  loaded = true;
  for (const [kind, id] of early.splice(0)) tables[kind].follow(id);
  return tables;
}
