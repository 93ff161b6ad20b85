import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { devicePath } from '../api/api.js';
import type { Device } from '../api/types.js';
import { useDetails } from '../state/details.js';
import { linkTo } from '../state/route.js';
import { useFleet, useSession } from '../state/session.js';
import { visible } from '../text/visible.js';
import { Confirm } from '../ui/dialog.js';
import { Icon } from '../ui/icon.js';
import { Dot, When, stateOf } from '../ui/labels.js';
import { Empty } from '../ui/notices.js';
import { useShortcut } from '../ui/shortcut.js';
import { CommandCard } from './command-card.js';
import { FactsCard } from './facts-card.js';
import { FilesCard } from './files-card.js';
import { RoundTripCard } from './round-trip-card.js';
import { ServicesCard } from './services-card.js';
import { TagEditor } from './tag-editor.js';
import { TerminalsCard } from './terminals-card.js';

function Actions({ device: { id, online, suspended } }: { device: Device }): VNode {
  const { api, rights } = useSession();
  const [asking, setAsking] = useState<'kick' | 'forget'>();
  const close = (): void => setAsking(undefined);
  const forget = async (): Promise<void> => {
    await api.send('DELETE', devicePath(id));
    location.hash = linkTo('devices');
  };
  return (
    <div class="actions">
      {rights.kick && (
        <button disabled={!online && !suspended} onClick={() => setAsking('kick')}>
          Kick
        </button>
      )}
      {rights.manage && <button onClick={() => setAsking('forget')}>Forget</button>}
      {asking === 'kick' && (
        <Confirm
          title={`Kick ${visible(id)}?`}
          verb="Kick"
          act={() => api.send('POST', `${devicePath(id)}/kick`)}
          onClose={close}
        >
          Its link ends, with every command and stream on it. The device then dials in again.
        </Confirm>
      )}
      {asking === 'forget' && (
        <Confirm title={`Forget ${visible(id)}?`} verb="Forget" act={forget} onClose={close}>
          Its tokens are revoked and its id is freed. It needs a new token to connect again.
        </Confirm>
      )}
    </div>
  );
}

function Details({ device }: { device: Device }): VNode {
  const { online, remoteAddress, version, node } = device;
  const time = online ? device.connectedAt : device.lastSeen;
  const facts: Record<string, ComponentChildren> = {
    [online ? 'Connected' : 'Last seen']: time ? <When time={time} /> : 'Never',
    Address: visible(remoteAddress ?? ''),
    Version: visible(version ?? ''),
    Node: visible(node ?? ''),
    Tags: <TagEditor device={device} />,
  };
  const known = Object.entries(facts).filter(([, value]) => value);
  return (
    <section class="card" aria-label="Details">
      <h2>Details</h2>
      <dl class="facts">
        {known.map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </section>
  );
}

export function DevicePane({ id }: { id: string }): VNode {
  const fleet = useFleet();
  const device = fleet.get(id);
  const details = useDetails(device);
  const pane = useRef<HTMLElement>(null);
  useLayoutEffect(() => pane.current?.focus(), []);
  useShortcut('Escape', () => (location.hash = linkTo('devices')));
  return (
    <article ref={pane} class="pane stack" tabIndex={-1} aria-label={visible(id)}>
      <div class="title">
        <a class="button quiet square" href={linkTo('devices')} aria-label="All devices">
          <Icon name="back" />
        </a>
        <h1>{visible(id)}</h1>
        {device && (
          <>
            <span class="pill">
              <Dot tone={stateOf(device).tone} />
              {stateOf(device).label}
            </span>
            <Actions device={device} />
          </>
        )}
      </div>
      {device && (
        <>
          <div class="pair">
            <Details device={device} />
            <RoundTripCard device={device} />
          </div>
          <ServicesCard device={device} details={details} />
          <TerminalsCard device={device} details={details} />
          <FilesCard device={device} details={details} />
          <CommandCard device={device} details={details} />
          <FactsCard device={device} />
        </>
      )}
      {!device && fleet.loaded && (
        <Empty title="No such device">
          It has been forgotten, was never added, or is outside this token’s tags.
        </Empty>
      )}
    </article>
  );
}
