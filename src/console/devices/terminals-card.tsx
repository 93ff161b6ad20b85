import type { VNode } from 'preact';
import type { AgentDetails, Device } from '../api/types.js';
import { useSession } from '../state/session.js';
import { excerpt } from '../text/visible.js';

/** The commands that can have a terminal. Each opens in a tab of its own. */
export function TerminalsCard(props: { device: Device; details?: AgentDetails }): VNode | null {
  const { device, details } = props;
  const { rights } = useSession();
  const commands = details?.commands?.filter(({ terminal }) => terminal) ?? [];
  if (commands.length === 0) return null;
  const open = (name: string): void =>
    void window.open(
      `console/terminal.html#${[device.id, name].map(encodeURIComponent).join('/')}`,
    );
  return (
    <section class="card" aria-label="Terminals">
      <h2>Terminals</h2>
      <ul class="services">
        {commands.map(({ name }) => (
          <li key={name}>
            <span class="name">{excerpt(name, 100)}</span>
            {rights.mayCall(name) ? (
              <button
                aria-label={`Open ${excerpt(name, 100)} in a terminal`}
                disabled={!device.online}
                onClick={() => open(name)}
              >
                Open terminal
              </button>
            ) : (
              <small>This token may not use it.</small>
            )}
          </li>
        ))}
      </ul>
    </section>
  );
}
