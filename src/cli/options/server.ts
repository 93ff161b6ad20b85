// The options of `backdial server`.
import { quote } from '../../base/text.js';
import type { Publication } from '../../control/publish.js';
import * as local from '../local-server.js';
import { ACME } from './acme.js';
import { CLUSTER } from './cluster.js';
import * as kinds from './kinds.js';
import { LINK } from './network.js';
import { duration } from './quantities.js';
import type { Table } from './table.js';

const publications = kinds.mapOf('ADDRESS=AGENT/SERVICE', (value, place, listen): Publication => {
  const written = kinds.text(value, place);
  const [, agent, service] = /^(.+)\/([^/]+)$/.exec(written) ?? [];
  if (agent && service) return { listen: kinds.listenAddress(listen, place), agent, service };
  throw kinds.wrong(place, `${quote(written)} is not AGENT/SERVICE, as in kiosk-1/ssh`);
});

export const OPTIONS = {
  listen: {
    takes: 'ADDRESS',
    kind: kinds.listenAddress,
    help: `where to listen; 0.0.0.0:9090 is every interface (default: ${local.DEFAULT_ADDRESS}, or as --advertise says)`,
  },
  data: {
    takes: 'DIR',
    kind: kinds.path,
    fallback: local.DEFAULT_DATA,
    help: 'the folder for tokens and devices',
  },
  domain: {
    takes: 'NAME',
    kind: kinds.text,
    help: 'serve each web service at SERVICE--AGENT.NAME (default: localhost, on loopback)',
  },
  'tls.cert': {
    takes: 'FILE',
    kind: kinds.path,
    help: 'the certificate chain, reloaded as it changes',
  },
  'tls.key': { takes: 'FILE', kind: kinds.path, help: 'the key of that certificate' },
  'tls.clientCa': {
    flag: 'client-ca',
    takes: 'FILE',
    kind: kinds.path,
    aliases: ['tls.ca'],
    help: 'require every client to show a certificate from this CA',
  },
  ...ACME,
  path: { takes: 'PATH', kind: kinds.text, fallback: '/', help: 'where agents make their links' },
  origins: {
    flag: 'origin',
    takes: 'ORIGIN',
    kind: kinds.listOf(kinds.text),
    repeats: true,
    help: 'another site whose pages may use this server',
  },
  trustProxy: {
    takes: 'RANGE',
    kind: kinds.listOf(kinds.text),
    repeats: true,
    help: 'the address or range of a proxy whose X-Forwarded-For is believed',
  },
  publish: {
    takes: 'ADDRESS=AGENT/SERVICE',
    kind: publications,
    repeats: true,
    help: 'a port here that leads to a service on a device; a bare port is on loopback',
  },
  installer: {
    kind: kinds.toggle,
    help: 'serve /install.sh and /install.ps1, which set up a device with one line',
  },
  downloads: {
    takes: 'DIR',
    kind: kinds.path,
    help: 'a folder of executables for devices without Node; it turns --installer on',
  },
  audit: {
    takes: 'FILE',
    kind: (value, place) => (value === '-' ? value : kinds.path(value, place)),
    help: 'the audit log, or - for standard output (default: audit.log in --data)',
  },
  adminToken: {
    takes: 'TOKEN',
    kind: kinds.token,
    alternative: 'adminTokenFile',
    help: 'the admin token, in place of admin.token; prefer BACKDIAL_ADMIN_TOKEN',
  },
  adminTokenFile: {
    takes: 'FILE',
    kind: kinds.path,
    alternative: 'adminToken',
    help: 'a file with that token',
  },
  drainTimeout: {
    takes: 'TIME',
    kind: duration,
    fallback: '10s',
    help: 'how long running work gets to finish on stopping',
  },
  ...CLUSTER,
  ...LINK,
} satisfies Table;
