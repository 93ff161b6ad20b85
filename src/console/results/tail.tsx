import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Value } from '../api/commands.js';
import { count, number } from '../text/format.js';
import { contentOf, summaryOf } from './content.js';
import { Picture } from './value-view.js';

const MAX_ITEMS = 1000;
const MAX_ITEM_LENGTH = 4000;
const MAX_LENGTH = 200_000;
/**
 * After reading for this many milliseconds, pause so that the browser can draw and handle clicks.
 */
const TURN = 20;

/** Keeps the latest items of a stream, in a limited amount of memory. */
export class Tail {
  readonly lines: string[] = [];
  /** How many items there have been. */
  total = 0;
  /** The latest picture, for a stream of frames. */
  picture: Parameters<typeof Picture>[0] | undefined;
  #length = 0;

  async fill(items: AsyncIterable<Value>, show: (tail: Tail) => void): Promise<void> {
    show(this);
    let turnEnds = performance.now() + TURN;
    for await (const item of items) {
      this.#add(item);
      show(this);
      if (performance.now() < turnEnds) continue;
      // A hidden tab does not pause, because it has nothing to draw and the browser slows its
      // timers.
      if (!document.hidden) await new Promise((resolve) => setTimeout(resolve));
      turnEnds = performance.now() + TURN;
    }
  }

  #add(item: Value): void {
    const content = contentOf(item);
    if (content.kind === 'picture') this.picture = content;
    // A shortened line is cloned, because a slice of a string keeps the whole string in memory.
    const summary = summaryOf(content, MAX_ITEM_LENGTH);
    const line = summary.length > MAX_ITEM_LENGTH ? structuredClone(summary) : summary;
    this.total++;
    this.lines.push(line);
    this.#length += line.length;
    while (this.lines.length > MAX_ITEMS || this.#length > MAX_LENGTH) {
      this.#length -= this.lines.shift()?.length ?? 0;
    }
  }
}

/** Shows the end of a stream. It scrolls to the newest line, unless the user has scrolled away. */
export function TailView({ tail: { lines, total, picture } }: { tail: Tail }): VNode {
  const log = useRef<HTMLPreElement>(null);
  const box = log.current;
  // Measured before this render changes the text.
  const following = !box || box.scrollHeight - box.scrollTop - box.clientHeight < 24;
  useLayoutEffect(() => {
    if (following) log.current?.scrollTo(0, log.current.scrollHeight);
  });
  return (
    <>
      {picture && <Picture {...picture} />}
      <pre ref={log} class="output" role="log" aria-live="off" tabIndex={0}>
        {total === 0 ? <span class="muted">Nothing has arrived.</span> : lines.join('\n')}
      </pre>
      <div class="caption">
        {count(total, 'item')}
        {lines.length < total && `, showing the last ${number(lines.length)}`}
      </div>
    </>
  );
}
