import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

/** The height of every row in pixels. It is fixed, so that positions need not be measured. */
const ROW = 48;
/** How many extra rows are drawn above and below the view, so that scrolling shows no gap. */
const SPARE = 8;

export interface Column<T> {
  /** The class of its cells. */
  name: string;
  title: ComponentChildren;
  sortable?: boolean;
  /** `tabIndex` is for the row's link or button. */
  cell: (item: T, tabIndex: number) => ComponentChildren;
}

export interface Order {
  /** The name of a column. */
  column: string;
  descending: boolean;
}

interface TableProps<T> {
  /** The class that lays out its columns. */
  class: string;
  label: string;
  columns: readonly Column<T>[];
  items: readonly T[];
  /** The id of the row to mark, and to bring into view. */
  current?: string;
  /** Identifies the current filter. When it changes, the table scrolls back to the top. */
  filter: string;
  /** How the items are sorted. The table shows it, and the caller does the sorting. */
  order?: Order;
  onSort?: (order: Order) => void;
  /** Gets each key that is pressed in a row. */
  onRowKey?: (event: KeyboardEvent, item: T) => void;
  /** Shown when there are no items. */
  children: ComponentChildren;
}

function stepOf(key: string, page: number): number | undefined {
  const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page };
  return { ...steps, End: Infinity, Home: -Infinity }[key];
}

/** Scrolls just far enough to show a row. */
function reveal(body: HTMLElement, index: number): void {
  const lowest = (index + 1) * ROW - body.clientHeight;
  body.scrollTop = Math.min(index * ROW, Math.max(body.scrollTop, lowest));
}

/**
 * A table of any length that renders only the rows in view. The arrow keys move between rows. Tab
 * stops at only one row, so that a keyboard user can get past the table.
 */
export function Table<T extends { id: string }>(props: TableProps<T>): VNode {
  const { columns, items, current, order } = props;
  const body = useRef<HTMLDivElement>(null);
  const wanted = useRef<number | undefined>(undefined);
  const [view, setView] = useState({ top: 0, height: 0, scrollbar: 0 });
  const [visited, setVisited] = useState<string>();
  const measure = (): void => {
    if (!body.current) return;
    const { scrollTop, clientHeight, offsetWidth, clientWidth } = body.current;
    setView({ top: scrollTop, height: clientHeight, scrollbar: offsetWidth - clientWidth });
  };
  useLayoutEffect(() => {
    const observer = new ResizeObserver(measure);
    if (body.current) observer.observe(body.current);
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    body.current?.scrollTo(0, 0);
    setVisited(undefined);
    measure();
  }, [props.filter]);
  useLayoutEffect(() => {
    const index = items.findIndex(({ id }) => id === current);
    if (index >= 0 && body.current) reveal(body.current, index);
    measure();
  }, [current, items.length > 0]);
  useLayoutEffect(() => {
    if (wanted.current === undefined) return;
    const row = body.current?.querySelector(`[aria-rowindex="${wanted.current + 2}"]`);
    row?.querySelector<HTMLElement>('a, button')?.focus({ preventScroll: true });
    wanted.current = undefined;
  });

  const move = (event: KeyboardEvent): void => {
    const step = stepOf(event.key, Math.floor(view.height / ROW));
    const row = (event.target as Element).closest('[aria-rowindex]');
    if (step === undefined || !row || !body.current) return;
    event.preventDefault();
    const index = Math.max(0, Math.min(Number(row.ariaRowIndex) - 2 + step, items.length - 1));
    reveal(body.current, index);
    wanted.current = index;
    measure();
  };

  const direction = (name: string): 'ascending' | 'descending' | undefined => {
    if (order?.column !== name) return undefined;
    return order.descending ? 'descending' : 'ascending';
  };

  const first = Math.max(0, Math.floor(view.top / ROW) - SPARE);
  const shown = items.slice(first, Math.ceil((view.top + view.height) / ROW) + SPARE);
  const tabStop =
    shown.find(({ id }) => id === (visited ?? current)) ??
    items[Math.ceil(view.top / ROW)] ??
    shown[0];
  return (
    <div
      class={`table ${props.class}`}
      style={{ '--row': `${ROW}px`, '--scrollbar': `${view.scrollbar}px` }}
    >
      <div role="table" aria-label={props.label} aria-rowcount={items.length + 1}>
        <div class="row heading" role="row" aria-rowindex={1} hidden={items.length === 0}>
          {columns.map(({ name, title, sortable }) => (
            <span key={name} class={name} role="columnheader" aria-sort={direction(name)}>
              {sortable ? (
                <button
                  class="sort"
                  onClick={() =>
                    props.onSort?.({ column: name, descending: direction(name) === 'ascending' })
                  }
                >
                  {title}
                </button>
              ) : (
                title
              )}
            </span>
          ))}
        </div>
        <div ref={body} class="rows" role="rowgroup" onScroll={measure} onKeyDown={move}>
          <div style={{ height: `${items.length * ROW}px`, paddingTop: `${first * ROW}px` }}>
            {shown.map((item, at) => (
              <div
                key={item.id}
                class={item.id === current ? 'row current' : 'row'}
                role="row"
                aria-rowindex={first + at + 2}
                onKeyDown={(event) => props.onRowKey?.(event, item)}
                onFocusIn={() => setVisited(item.id)}
              >
                {columns.map(({ name, cell }) => (
                  <span key={name} class={name} role="cell">
                    {cell(item, item === tabStop ? 0 : -1)}
                  </span>
                ))}
              </div>
            ))}
          </div>
        </div>
      </div>
      {items.length === 0 && props.children}
    </div>
  );
}
