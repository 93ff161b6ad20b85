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
import { type Column, type Order, Table } from '../ui/table.js';
import { AddDevice } from './add-device.js';
import { BulkActions } from './bulk-actions.js';
import { sorted } from './order.js';
import { type Selection, useSelection } from './selection.js';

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

function checkboxes(selection: Selection, shown: readonly Device[]): Column<Device> {
  const selected = shown.filter(({ id }) => selection.has(id)).length;
  const all = selected === shown.length;
  return {
    name: 'select',
    title: (
      <label>
        <input
          type="checkbox"
          aria-label="Select all that match"
          checked={all}
          indeterminate={selected > 0 && !all}
          onClick={() => selection.setShown(!all)}
        />
      </label>
    ),
    cell: ({ id }) => (
      <label>
        <input
          type="checkbox"
          aria-label={`Select ${visible(id)}`}
          tabIndex={-1}
          checked={selection.has(id)}
          onClick={(event) => selection.toggle(id, event.shiftKey)}
        />
      </label>
    ),
  };
}

function selectByKey(selection: Selection, event: KeyboardEvent, id: string): void {
  // A focused checkbox handles the space bar itself.
  if (event.key === ' ' && !(event.target instanceof HTMLInputElement))
    selection.toggle(id, event.shiftKey);
  else if (event.key === 'a' && (event.ctrlKey || event.metaKey)) selection.setShown(true);
  else return;
  event.preventDefault();
}

function textsOf({ id, remoteAddress, version, tags, facts }: Device): (string | undefined)[] {
  return [
    id,
    remoteAddress,
    version,
    ...tags,
    ...Object.entries(facts ?? {}).map((fact) => fact.join('=')),
  ];
}

function NoDevices(): VNode {
  const { rights } = useSession();
  const { loaded, devices } = useFleet();
  if (!loaded) return <Empty title="Loading devices…" />;
  if (devices.length > 0) {
    return <Empty title="No device matches">Search by id, tag, address, version or fact.</Empty>;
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
  const [order, setOrder] = useState<Order>({ column: 'name', descending: false });
  const [adding, setAdding] = useState(false);
  const ordered = useMemo(() => sorted(devices, order), [devices, order]);
  const found = useMemo(() => {
    const matches = matcher(search);
    const all = ordered.filter((d) => matches(textsOf(d)));
    return { all, online: all.filter((d) => d.online), offline: all.filter((d) => !d.online) };
  }, [ordered, search]);
  const shown = found[status];
  const selection = useSelection(ordered, shown);
  const selectable = rights.call || rights.manage;
  const columns = COLUMNS.map((column) => ({ ...column, sortable: true }));
  return (
    <section class="listing" aria-label="Device list">
      <div class="title">
        <h1>Devices</h1>
        {rights.tokens && (
          <button class={current ? undefined : 'primary'} onClick={() => setAdding(true)}>
            <Icon name="plus" />
            Add a device
          </button>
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
        class={selectable ? 'device-table selectable' : 'device-table'}
        label="Devices"
        columns={selectable ? [checkboxes(selection, shown), ...columns] : columns}
        items={shown}
        order={order}
        onSort={setOrder}
        onRowKey={selectable ? (event, { id }) => selectByKey(selection, event, id) : undefined}
        current={current}
        filter={`${status} ${search} ${order.column} ${order.descending}`}
      >
        <NoDevices />
      </Table>
      <BulkActions selection={selection} shown={shown} />
      {adding && <AddDevice onClose={() => setAdding(false)} />}
    </section>
  );
}
