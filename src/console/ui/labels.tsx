import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Device } from '../api/types.js';
import { distance } from '../text/format.js';
import { visible } from '../text/visible.js';

const TICK = 15_000;

/** A coloured status dot. Without `label`, the text beside it must give the same information. */
type Tone = 'good' | 'bad' | 'waiting' | 'off';

/** The dot and the word for the state of a device. */
export function stateOf({ online, suspended }: Device): { tone: Tone; label: string } {
  if (online) return { tone: 'good', label: 'Online' };
  return suspended ? { tone: 'waiting', label: 'Reconnecting' } : { tone: 'off', label: 'Offline' };
}

export function Dot({ tone, label }: { tone: Tone; label?: string }): VNode {
  if (!label) return <span class={`dot ${tone}`} />;
  return <span class={`dot ${tone}`} role="img" aria-label={label} title={label} />;
}

export function Tags({ tags }: { tags: readonly string[] }): VNode {
  return (
    <span class="tags">
      {tags.map((tag) => (
        <span key={tag} class="tag">
          {visible(tag)}
        </span>
      ))}
    </span>
  );
}

/** Shows a time relative to now, and keeps it up to date. */
export function When({ time }: { time: string }): VNode {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTick(Date.now()), TICK);
    return () => clearInterval(timer);
  }, []);
  const date = new Date(time);
  return (
    <time dateTime={time} title={date.toString()}>
      {distance(date.getTime(), Date.now())}
    </time>
  );
}
