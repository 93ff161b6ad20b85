import type { FileEntry as Entry } from '../../control/schemas.js';
import { type Api, devicePath } from './api.js';
import { cutShort } from './failure.js';

export type { Entry };

/** A device's id, the name of a folder that it offers, and the names below that. */
export type Place = readonly [id: string, folder: string, ...names: string[]];

function urlOf([id, folder, ...names]: Place, suffix = ''): string {
  const query = new URLSearchParams({ path: names.join('/') }).toString();
  return `${devicePath(id)}/files/${encodeURIComponent(folder)}${suffix}?${query}`;
}

export async function listFiles(api: Api, place: Place, signal: AbortSignal): Promise<Entry[]> {
  return (await api.json<{ entries: Entry[] }>('GET', urlOf(place), { signal })).entries;
}

/** Fetches a whole file, and then has the browser save it. A cut transfer saves nothing. */
export async function download(
  api: Api,
  place: Place,
  signal: AbortSignal,
  onProgress: (bytes: number) => void,
): Promise<void> {
  const response = await api.send('GET', urlOf(place, '/content'), { signal });
  let done = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, next) {
      onProgress((done += chunk.length));
      next.enqueue(chunk);
    },
  });
  // A blob URL has this page's origin, so the blob gets a type that no browser opens as a page.
  const headers = { 'content-type': 'application/octet-stream' };
  const counted = new Response(response.body?.pipeThrough(counter), { headers });
  const href = URL.createObjectURL(await counted.blob().catch(() => Promise.reject(cutShort())));
  Object.assign(document.createElement('a'), { href, download: place.at(-1) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function upload(api: Api, place: Place, file: File, signal: AbortSignal): Promise<unknown> {
  return api.send('PUT', urlOf(place, '/content'), { body: file, signal });
}
