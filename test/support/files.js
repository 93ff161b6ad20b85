// Trees of files, and a device that offers some.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { serveFolder } from '../../dist/device/files/serve-folder.js';
import { tempFolder } from './folder.js';

/** Writes files by their paths. A path that ends in a slash is a folder. Returns `root`. */
export function writeTree(files, root = tempFolder()) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name);
    fs.mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (!name.endsWith('/')) fs.writeFileSync(path, content);
  }
  return root;
}

/** The regular files below `root`, by their paths, as text. */
export function readTree(root, below = '') {
  const entries = fs.readdirSync(join(root, below), { withFileTypes: true }).flatMap((entry) => {
    const name = join(below, entry.name);
    if (entry.isDirectory()) return Object.entries(readTree(root, name));
    return entry.isFile() ? [[name, fs.readFileSync(join(root, name), 'utf8')]] : [];
  });
  return Object.fromEntries(entries);
}

/** The `folders` of an agent in this process: `logs` for reading, and `content` for writing too. */
export function offerFolders(logs, content = logs) {
  return {
    logs: serveFolder({ path: logs, writable: false }),
    content: serveFolder({ path: content, writable: true }),
  };
}

/** Uses the HTTP routes for the files of a device. Each gives `{ status, text }`. */
export function overHttp({ request }, id = 'kiosk', token) {
  const ask = async (method, place, suffix, body) => {
    const [, folder, path] = /^([^/]*)\/?(.*)$/s.exec(place);
    const url = `/v1/agents/${id}/files/${folder}${suffix}?${new URLSearchParams({ path })}`;
    const response = await request(method, url, { body, token });
    return { status: response.status, text: await response.text() };
  };
  return {
    list: (place) => ask('GET', place, ''),
    get: (place) => ask('GET', place, '/content'),
    put: (place, body) => ask('PUT', place, '/content', body),
  };
}
