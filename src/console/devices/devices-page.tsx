import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { linkTo } from '../state/route.js';
import { DeviceList } from './device-list.js';
import { DevicePane } from './device-pane.js';

/**
 * The device list stays mounted while a device is open. When that closes, focus returns to its row.
 */
export function DevicesPage({ subject: id }: { subject: string | undefined }): VNode {
  const last = useRef(id);
  useLayoutEffect(() => {
    const closed = id === undefined ? last.current : undefined;
    last.current = id;
    if (closed === undefined) return;
    document.querySelector<HTMLElement>(`[href="${linkTo('devices', closed)}"]`)?.focus();
  }, [id]);
  return (
    <main class={id === undefined ? 'devices' : 'devices split'}>
      <DeviceList current={id} />
      {id !== undefined && <DevicePane key={id} id={id} />}
    </main>
  );
}
