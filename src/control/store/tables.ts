import type { Log } from '../../base/log.js';
import { KINDS, type Kind, type Store } from './store.js';
import { Table } from './table.js';

export type Tables = { readonly [K in Kind]: Table<K> };

/** Reads a whole store into memory, and keeps up with what other servers write to it. */
export async function loadTables(store: Store, log: Log): Promise<Tables> {
  const tables: Tables = {
    tokens: new Table(store, 'tokens', log),
    devices: new Table(store, 'devices', log),
    sightings: new Table(store, 'sightings', log),
  };
  // What is being loaded may be older than a change that is heard of meanwhile.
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
