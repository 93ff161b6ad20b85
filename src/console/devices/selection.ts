import { useMemo, useRef, useState } from 'preact/hooks';
import type { Device } from '../api/types.js';

export interface Selection {
  /** The selected devices that still exist, including those that the filter hides. */
  devices: Device[];
  has: (id: string) => boolean;
  /** With `range`, every row from the last toggled one to this one gets the same state. */
  toggle: (id: string, range: boolean) => void;
  /** Selects or deselects every device that the filter shows. */
  setShown: (selected: boolean) => void;
  clear: () => void;
}

export function useSelection(all: readonly Device[], shown: readonly Device[]): Selection {
  const [ids, setIds] = useState<ReadonlySet<string>>(new Set());
  const anchor = useRef<string | undefined>(undefined);
  const set = (rows: readonly Device[], selected: boolean): void =>
    setIds((before) => {
      const next = new Set(before);
      for (const { id } of rows) next[selected ? 'add' : 'delete'](id);
      return next;
    });
  return {
    devices: useMemo(() => all.filter(({ id }) => ids.has(id)), [all, ids]),
    has: (id) => ids.has(id),
    toggle(id, range) {
      const to = shown.findIndex((device) => device.id === id);
      const last = range ? shown.findIndex((device) => device.id === anchor.current) : -1;
      const from = last < 0 ? to : last;
      anchor.current = id;
      set(shown.slice(Math.min(from, to), Math.max(from, to) + 1), !ids.has(id));
    },
    setShown: (selected) => set(shown, selected),
    clear() {
      anchor.current = undefined;
      setIds(new Set());
    },
  };
}
