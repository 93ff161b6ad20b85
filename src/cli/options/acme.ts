import { formatAddress } from '../../base/address.js';
import type { AcmeOptions } from '../../control/acme/options.js';
import { usageError } from '../usage-error.js';
import * as kinds from './kinds.js';
import type { Table, Values } from './table.js';
import { readPem } from './text-file.js';

export const ACME = {
  acme: {
    takes: 'EMAIL',
    kind: kinds.text,
    help: "get and renew certificates for --domain and its hosts; this accepts the CA's terms",
  },
  acmeDirectory: {
    takes: 'URL',
    kind: kinds.text,
    help: "the directory of the CA (default: Let's Encrypt)",
  },
  acmeCa: { takes: 'FILE', kind: kinds.path, help: 'the private CA of that URL' },
  acmeHttp: {
    takes: 'ADDRESS',
    kind: kinds.listenAddress,
    help: 'a plain HTTP port for challenges and redirects, as in 0.0.0.0:80',
  },
} satisfies Table;

export function acmeOptions(values: Values<typeof ACME>): AcmeOptions | undefined {
  const { acme: email, acmeDirectory: directory, acmeCa, acmeHttp } = values;
  if (email === undefined) {
    if (!directory && !acmeCa && !acmeHttp) return undefined;
    throw usageError(
      '--acme-directory, --acme-ca and --acme-http need an account; give --acme EMAIL',
    );
  }
  const ca = acmeCa && readPem(acmeCa, 'the --acme-ca file');
  return { email, directory, ca, http: acmeHttp && formatAddress(acmeHttp) };
}
