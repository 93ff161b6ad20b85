import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { servicePath } from '../api/api.js';
import type { AgentDetails, Device, Service } from '../api/types.js';
import { useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { excerpt } from '../text/visible.js';
import { Problem } from '../ui/notices.js';
import { ForwardDialog, isWebPage } from './forward-dialog.js';
import { ShareDialog } from './share-dialog.js';

function ServiceRow({ device, service }: { device: Device; service: Service }): VNode {
  const { api, rights } = useSession();
  const opening = useTask();
  const [dialog, setDialog] = useState<'share' | 'forward'>();
  const close = (): void => setDialog(undefined);
  const name = excerpt(service.name, 100);
  const open = (): void =>
    opening.run(async ({ signal }) => {
      const path = `${servicePath(device.id, service.name)}/open`;
      const { url } = await api.json<{ url: string }>('POST', path, { signal });
      // The device's page must get no handle on this tab, or it could replace the console.
      window.open(url, '_blank', 'noopener');
    });
  return (
    <li>
      <span class="name">{name}</span>
      {rights.mayDial(service.name) ? (
        <div class="actions">
          {isWebPage(service) && (
            <>
              <button aria-label={`Open ${name}`} disabled={!device.online} onClick={open}>
                Open
              </button>
              <button aria-label={`Share ${name}`} onClick={() => setDialog('share')}>
                Share
              </button>
            </>
          )}
          <button aria-label={`Forward ${name}`} onClick={() => setDialog('forward')}>
            Forward
          </button>
        </div>
      ) : (
        <small>This token may not use it.</small>
      )}
      <Problem failure={opening.failure} />
      {dialog === 'share' && <ShareDialog id={device.id} service={service.name} onClose={close} />}
      {dialog === 'forward' && <ForwardDialog id={device.id} service={service} onClose={close} />}
    </li>
  );
}

/** The services that a device offers, each with the ways to reach it. */
export function ServicesCard(props: { device: Device; details?: AgentDetails }): VNode | null {
  const { device, details: { services = [] } = {} } = props;
  if (services.length === 0) return null;
  return (
    <section class="card" aria-label="Services">
      <h2>Services</h2>
      <ul class="services">
        {services.map((service) => (
          <ServiceRow key={`${device.id} ${service.name}`} device={device} service={service} />
        ))}
      </ul>
    </section>
  );
}
