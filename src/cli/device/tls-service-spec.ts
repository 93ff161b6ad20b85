import { type TlsService, TlsTarget } from '../../agent/tls-service.js';
import * as kinds from '../options/kinds.js';
import { type Table, mappingLayer, resolveOptions } from '../options/table.js';
import { readPem } from '../options/text-file.js';

const SERVICE = {
  url: { kind: kinds.text, help: 'an https:// URL' },
  ca: {
    kind: kinds.parsedBy((file, place) => readPem(kinds.path(file, place), 'the CA file')),
    help: 'a file of the certificates to trust',
  },
  fingerprint: { kind: kinds.text, help: 'the SHA-256 fingerprint of its certificate' },
  servername: { kind: kinds.text, help: 'the name in its certificate' },
} satisfies Table;

/** Reads a service that is written as a mapping, with `url` and what to trust. */
export function tlsServiceSpec(value: Record<string, unknown>, place: kinds.Place): TlsService {
  const layer = mappingLayer(SERVICE, value, (key) => kinds.inside(place, key));
  const { url, ...trust } = resolveOptions(SERVICE, [layer]);
  if (!url) throw kinds.wrong(place, 'add "url", as in https://192.168.1.5');
  // The agent checks this too, but could not name the file, and does not run with --check.
  new TlsTarget(place.name, { url, ...trust });
  return { url, ...trust };
}
