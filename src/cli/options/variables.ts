// Finds the BACKDIAL_ variables that no command reads, which are most often mistyped names.
import { closest } from '../../base/spelling.js';
import { clip } from '../../base/text.js';
import { type Table, flagOf, variableOf } from './table.js';

const PREFIX = /^BACKDIAL_/i;

/**
 * The variables of all commands, without the prefix. They are listed here because several commands
 * often share one environment, while each loads only its own option table. A test compares this
 * list with the tables.
 */
export const VARIABLES = `ACME ACME_CA ACME_DIRECTORY ACME_HTTP ADMIN_TOKEN ADMIN_TOKEN_FILE
  ADVERTISE AUDIT CA CERT CLIENT_CA
  CLUSTER_CA COMMAND COMMANDS CONFIG CREDENTIAL_FILE DATA DOMAIN DOWNLOADS DRAIN_TIMEOUT EXPOSE FACT FILES
  HEADER ID INSTALLER KEEP_ALIVE_INTERVAL KEEP_ALIVE_TIMEOUT KEY LIMIT LISTEN LOG_FORMAT LOG_LEVEL
  ORIGIN PATH PROXY PUBLISH RECONNECT_MAX_DELAY RECONNECT_MIN_DELAY REDIS RESUME SERVER SHELL TIMEOUT
  TLS_CERT TLS_KEY TOKEN TOKEN_FILE TRUST_PROXY`.split(/\s+/);

/**
 * Recognises the variables that Kubernetes sets for each service, since one may be named backdial.
 */
function isServiceLink(name: string, value: string): boolean {
  return /_SERVICE_(HOST|PORT)|_PORT_\d+_/.test(name) || value.startsWith('tcp://');
}

function remedyFor(name: string, table: Table): string {
  const spellings = new Map(
    Object.entries(table).flatMap(([key, option]) => {
      const flag = flagOf(key, option);
      const remedy = option.flagOnly
        ? `--${flag} can be given only as a flag`
        : `did you mean ${variableOf(key, option)}?`;
      return [flag, key, ...(option.aliases ?? [])].map((each) => [each, remedy] as const);
    }),
  );
  const meant = closest(name.replace(PREFIX, ''), spellings.keys());
  return spellings.get(meant ?? '') ?? 'a variable is named after a flag, so see --help';
}

/**
 * Returns a warning for each variable that has no effect. Values are left out, as they may be
 * secret.
 */
export function unknownVariables(table: Table, environment: NodeJS.ProcessEnv): string[] {
  const own = Object.entries(table).filter(([, option]) => !option.flagOnly);
  const known = new Set([
    ...VARIABLES.map((name) => `BACKDIAL_${name}`),
    ...own.map(([key, option]) => variableOf(key, option)),
  ]);
  return Object.entries(environment).flatMap(([name, value = '']) => {
    if (!PREFIX.test(name) || !value.trim() || isServiceLink(name, value)) return [];
    if (known.has(process.platform === 'win32' ? name.toUpperCase() : name)) return [];
    return [`${clip(name, 100)} is ignored; ${remedyFor(name, table)}`];
  });
}
