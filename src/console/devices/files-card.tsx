import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type Entry, type Place, download, listFiles, upload } from '../api/files.js';
import type { AgentDetails, Device } from '../api/types.js';
import { useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { count, number, size } from '../text/format.js';
import { naturalOrder } from '../text/natural-order.js';
import { excerpt } from '../text/visible.js';
import { Confirm } from '../ui/dialog.js';
import { When } from '../ui/labels.js';
import { Empty, Problem } from '../ui/notices.js';

/** The most rows that are drawn. `backdial ls` lists them all. */
const MAX_ROWS = 2000;

function foldersFirst(a: Entry, b: Entry): number {
  return Number(b.type === 'folder') - Number(a.type === 'folder') || naturalOrder(a.name, b.name);
}

function Rows({ entries, onOpen }: { entries: Entry[]; onOpen: (entry: Entry) => void }): VNode {
  if (entries.length === 0) return <Empty title="This folder is empty" />;
  return (
    <ul class="files">
      {entries.slice(0, MAX_ROWS).map((entry) => (
        <li key={entry.name}>
          <button class="name" disabled={entry.type === 'other'} onClick={() => onOpen(entry)}>
            {excerpt(entry.name, 255)}
            {entry.type === 'folder' && '/'}
          </button>
          <small>{entry.type === 'file' ? size(entry.size) : entry.type}</small>
          <small>
            <When time={entry.modified} />
          </small>
        </li>
      ))}
      {entries.length > MAX_ROWS && (
        <li class="muted">and {number(entries.length - MAX_ROWS)} more</li>
      )}
    </ul>
  );
}

function Browser(props: { device: Device; folder: string; writable: boolean }): VNode {
  const { device, folder, writable } = props;
  const { api } = useSession();
  const [names, setNames] = useState<string[]>([]);
  const [replacing, setReplacing] = useState<File[]>();
  const [listing, transfer] = [useTask<Entry[]>(), useTask<string>()];
  const picker = useRef<HTMLInputElement>(null);
  const here: Place = [device.id, folder, ...names];
  const refresh = (): void =>
    listing.run(async ({ signal, show }) =>
      show((await listFiles(api, here, signal)).sort(foldersFirst)),
    );
  const latestRefresh = useRef(refresh);
  latestRefresh.current = refresh;
  useEffect(() => {
    if (device.online) refresh();
  }, [names, device.online]);

  const open = ({ name, type }: Entry): void => {
    if (type === 'folder') {
      setNames([...names, name]);
      return;
    }
    transfer.run(async ({ signal, show }) => {
      await download(api, [...here, name], signal, (done) =>
        show(`Downloading ${name}: ${size(done)}`),
      );
      show(`Downloaded ${name}`);
    });
  };
  const send = (files: File[]): void =>
    transfer.run(async ({ signal, show }) => {
      for (const file of files) {
        show(`Uploading ${file.name} (${size(file.size)})…`);
        await upload(api, [...here, file.name], file, signal);
        latestRefresh.current();
      }
      show(`Uploaded ${count(files.length, 'file')}`);
    });
  const existing = (files: File[]): File[] =>
    files.filter((file) => listing.output?.some(({ name }) => name === file.name));
  const picked = (input: HTMLInputElement): void => {
    const files = [...(input.files ?? [])];
    input.value = '';
    if (existing(files).length > 0) setReplacing(files);
    else if (files.length > 0) send(files);
  };

  return (
    <>
      <div class="file-bar">
        <nav aria-label="Path">
          {[folder, ...names].map((name, depth) => (
            <button key={depth} class="name" onClick={() => setNames(names.slice(0, depth))}>
              {excerpt(name, 100)}/
            </button>
          ))}
        </nav>
        {transfer.running && <button onClick={transfer.stop}>Stop</button>}
        {writable && !transfer.running && (
          <button disabled={!device.online} onClick={() => picker.current?.click()}>
            Upload
          </button>
        )}
        <input ref={picker} type="file" multiple hidden onChange={(e) => picked(e.currentTarget)} />
      </div>
      {transfer.output && ['running', 'done'].includes(transfer.state) && (
        <small role="status">{excerpt(transfer.output, 400)}</small>
      )}
      <Problem failure={transfer.failure ?? listing.failure} />
      {listing.output && <Rows entries={listing.output} onOpen={open} />}
      {replacing && (
        <Confirm
          title={`Replace ${count(existing(replacing).length, 'file')}?`}
          verb="Replace"
          act={() => {
            send(replacing);
            return Promise.resolve();
          }}
          onClose={() => setReplacing(undefined)}
        >
          The device already has{' '}
          {excerpt(
            existing(replacing)
              .map(({ name }) => name)
              .join(', '),
            400,
          )}
          .
        </Confirm>
      )}
    </>
  );
}

/** The folders that a device offers. None is listed until it is chosen, since each look is audited. */
export function FilesCard(props: { device: Device; details?: AgentDetails }): VNode | null {
  const { device, details: { folders = [] } = {} } = props;
  const { rights } = useSession();
  const [chosen, setChosen] = useState<string>();
  if (folders.length === 0) return null;
  const open = folders.find(({ name }) => name === chosen);
  return (
    <section class="card" aria-label="Files">
      <h2>Files</h2>
      <div class="actions">
        {folders.map(({ name }) => (
          <button
            key={name}
            aria-pressed={name === chosen}
            disabled={!rights.mayBrowse(name) || !device.online}
            onClick={() => setChosen(name === chosen ? undefined : name)}
          >
            {excerpt(name, 100)}
          </button>
        ))}
      </div>
      {open && (
        <Browser
          key={`${device.id} ${open.name}`}
          device={device}
          folder={open.name}
          writable={open.writable}
        />
      )}
    </section>
  );
}
