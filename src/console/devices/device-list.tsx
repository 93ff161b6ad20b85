import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Device } from '../api/types.js';
import { linkTo } from '../state/route.js';
import { useFleet, useSession } from '../state/session.js';
import { duration, number } from '../text/format.js';
import { visible } from '../text/visible.js';
import { Choice } from '../ui/form.js';
import { Icon } from '../ui/icon.js';
import { Dot, Tags, When, stateOf } from '../ui/labels.js';
import { Empty } from '../ui/notices.js';
import { Search, matcher } from '../ui/search.js';
import { type Column, Table } from '../ui/table.js';

function Presence({ device }: { device: Device }): VNode {
  const { online, suspended, connectedAt, lastSeen } = device;
  if (suspended) return <>Reconnecting</>;
  const time = online ? connectedAt : lastSeen;
  if (time === undefined) return <>{online ? 'Connected' : 'Never connected'}</>;
  return (
    <>
      {online ? 'Connected' : 'Last seen'} <When time={time} />
    </>
  );
}

const COLUMNS: Column<Device>[] = [
  {
    name: 'name',
    title: 'Device',
    cell: (device, tabIndex) => (
      <>
        <Dot {...stateOf(device)} />
        <a class="whole-row" href={linkTo('devices', device.id)} tabIndex={tabIndex}>
          {visible(device.id)}
        </a>
      </>
    ),
  },
  { name: 'labels', title: 'Tags', cell: ({ tags }) => <Tags tags={tags} /> },
  { name: 'address', title: 'Address', cell: (device) => visible(device.remoteAddress ?? '') },
  { name: 'version', title: 'Version', cell: (device) => visible(device.version ?? '') },
  { name: 'presence', title: 'Status', cell: (device) => <Presence device={device} /> },
  {
    name: 'figure',
    title: 'Round trip',
    cell: ({ online, roundTrip }) => (online && roundTrip !== undefined ? duration(roundTrip) : ''),
  },
];

function NoDevices(): VNode {
  const { rights } = useSession();
  const { loaded, devices } = useFleet();
  if (!loaded) return <Empty title="Loading devices…" />;
  if (devices.length > 0) {
    return <Empty title="No device matches">Search by id, tag, address or version.</Empty>;
  }
  return (
    <Empty title="No devices yet">
      {rights.tokens
        ? 'Add one to get a command line to run on it. It appears here as it dials in.'
        : 'Devices that this token may see appear here as they dial in.'}
    </Empty>
  );
}

export function DeviceList({ current }: { current: string | undefined }): VNode {
  const { rights } = useSession();
  const { devices } = useFleet();
  const [search, setSearch] = useState('');
  const [status, setStatus] = useState<'all' | 'online' | 'offline'>('all');
  const found = useMemo(() => {
    const matches = matcher(search);
    const all = devices.filter((d) => matches([d.id, d.remoteAddress, d.version, ...d.tags]));
    return { all, online: all.filter((d) => d.online), offline: all.filter((d) => !d.online) };
  }, [devices, search]);
  return (
    <section class="listing" aria-label="Device list">
      <div class="title">
        <h1>Devices</h1>
        {rights.tokens && (
          <a class={current ? 'button' : 'button primary'} href={linkTo('tokens', 'new')}>
            <Icon name="plus" />
            Add device
          </a>
        )}
      </div>
      <div class="toolbar">
        <Search label="Search devices" value={search} onChange={setSearch} />
        <Choice
          label="Status"
          value={status}
          onChange={setStatus}
          options={[
            { value: 'all', label: 'All', note: number(found.all.length) },
            { value: 'online', label: 'Online', note: number(found.online.length) },
            { value: 'offline', label: 'Offline', note: number(found.offline.length) },
          ]}
        />
      </div>
      <Table
        class="device-table"
        label="Devices"
        columns={COLUMNS}
        items={found[status]}
        current={current}
        filter={`${status} ${search}`}
      >
        <NoDevices />
      </Table>
    </section>
  );
}
