// The flags, environment variables and config keys of `backdial agent`.
import { parseServiceAddress } from '../../agent/service-address.js';
import type { TlsService } from '../../agent/tls-service.js';
import { isObject } from '../../base/options.js';
import { parseServerUrl } from '../../net/server-url.js';
import * as kinds from '../options/kinds.js';
import * as network from '../options/network.js';
import { duration, positiveDuration } from '../options/quantities.js';
import type { Table, Values } from '../options/table.js';
import { ownFacts } from './facts.js';
import { folderText } from './folder-spec.js';
import { programSpec } from './program-spec.js';
import { tlsServiceSpec } from './tls-service-spec.js';

const target: kinds.Kind<string | TlsService> = (value, place) => {
  if (isObject(value)) return tlsServiceSpec(value, place);
  const address = kinds.parsedBy(parseServiceAddress)(value, place);
  if ('path' in address) {
    return address.path.startsWith('\\\\')
      ? address.path
      : `unix:${kinds.path(address.path, place)}`;
  }
  if (address.port === 0) throw kinds.wrong(place, 'name the port that the service listens on');
  return kinds.text(value, place);
};

export const OPTIONS = {
  server: {
    takes: 'URL',
    kind: kinds.listOf(kinds.parsedBy(parseServerUrl)),
    aliases: ['servers', 'url', 'urls'],
    repeats: true,
    help: 'the same as the arguments',
  },
  id: { takes: 'ID', kind: kinds.text, help: 'who this device is (default: the host name)' },
  commands: {
    flag: 'command',
    takes: 'NAME=PROGRAM',
    kind: kinds.mapOf("'NAME=PROGRAM ARGS'", programSpec),
    repeats: true,
    help: 'offer a program as a command; it runs with no shell, and reads the input on stdin',
  },
  modules: {
    flag: 'commands',
    takes: 'FILE.mjs',
    kind: kinds.listOf(kinds.path, /\n/),
    repeats: true,
    help: 'offer the handlers that a JavaScript module exports',
  },
  shell: {
    kind: kinds.toggle,
    help: 'offer a shell, which can do all that this user can, as the command "shell"',
  },
  services: {
    flag: 'expose',
    takes: 'NAME=TARGET',
    kind: kinds.mapOf('NAME=TARGET, as in web=127.0.0.1:3000', target),
    repeats: true,
    help: 'offer a service: HOST:PORT, a port, an http://, https:// or udp:// URL, or a unix socket',
  },
  files: {
    takes: 'NAME=FOLDER',
    kind: kinds.mapOf('NAME=FOLDER, or NAME=FOLDER:rw', folderText),
    repeats: true,
    help: 'offer a folder for reading, or with :rw after it for writing too',
  },
  facts: {
    flag: 'fact',
    takes: 'NAME=VALUE',
    kind: ownFacts,
    repeats: true,
    help: 'report a fact about this device, such as site=lisbon',
  },
  ...network.DIALLING,
  credentialFile: {
    takes: 'FILE',
    kind: kinds.path,
    help: 'where an enrolled device keeps its credential (default: in ~/.local/state/backdial)',
  },
  'reconnect.minDelay': {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'the shortest wait before a redial (default: 250ms)',
  },
  'reconnect.maxDelay': {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'the longest wait before a redial (default: 30s)',
  },
  drainTimeout: {
    takes: 'TIME',
    kind: duration,
    fallback: '0s',
    help: 'how long running work gets to finish on stopping',
  },
  ...network.LINK,
} satisfies Table;

export type AgentValues = Values<typeof OPTIONS>;
