import type { VNode } from 'preact';
import type { Device } from '../api/types.js';
import { visible } from '../text/visible.js';

/** What the device last said about itself. It is kept apart from what the server knows. */
export function FactsCard({ device: { facts, online } }: { device: Device }): VNode | null {
  const entries = Object.entries(facts ?? {});
  if (entries.length === 0) return null;
  return (
    <section class="card" aria-label="Facts">
      <h2>Facts</h2>
      {!online && <small>The device reported these before it went offline.</small>}
      <dl class="facts reported">
        {entries.map(([name, value]) => (
          <div key={name}>
            <dt>{visible(name)}</dt>
            <dd>{visible(value)}</dd>
          </div>
        ))}
      </dl>
    </section>
  );
}
