import { BackdialError, messageOf, systemCode } from '../../base/errors.js';
import { clip, printable } from '../../base/text.js';
import type { RedisAddress } from './address.js';

export const NOT_A_PRIMARY = {
  cluster: 'it is part of a Redis Cluster, which is not supported; use one ordinary Redis primary',
  sentinel: 'it is a Sentinel, which holds no data; give the address of the primary',
  replica: 'it is a read-only replica; give the address of the primary',
};

/** Node's error codes and the replies of Redis, and what they mean to a user. */
const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^ECONNREFUSED/, 'the connection was refused; check the address, and that it is running'],
  [/^(ENOTFOUND|EAI_AGAIN)/, 'the host name was not found; check its spelling'],
  [/^NOAUTH/, 'it wants a password; write redis://:PASSWORD@HOST:PORT'],
  [/^WRONGPASS/, 'it refused the user name or the password'],
  [/^(MOVED|CLUSTERDOWN|CROSSSLOT|ERR SELECT is not allowed in cluster)/, NOT_A_PRIMARY.cluster],
  [/^(READONLY|MASTERDOWN)/, NOT_A_PRIMARY.replica],
  [/^OOM/, 'it is out of memory, and refuses writes; raise its maxmemory'],
  [/^MISCONF/, 'it cannot save to its disk, and refuses writes; see its log'],
  [/^NOREPLICAS/, 'it has fewer replicas than min-replicas-to-write, and refuses writes'],
  [/^ERR DB index/, 'it has no database of that number'],
  [
    /^(Unknown RESP|Stream isn't writeable)/,
    'what answers is not Redis, or hung up; check the port',
  ],
  [/ALTNAME/, 'its certificate is for another name; use a name that it lists'],
  [
    /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)|^CERT_/,
    'its certificate is not trusted; name its CA with --cluster-ca (cluster.tls.ca)',
  ],
  [
    /^(ECONNRESET|EPIPE|ETIMEDOUT|ERR_SSL_|Socket timeout|Connection is closed)/,
    'it does not answer; check that it is running, and redis:// against rediss://',
  ],
];

/**
 * Builds the error that a user sees. The cause is not attached, because the client's errors contain
 * the arguments of their commands.
 */
export function redisFailure({ shown, password }: RedisAddress, cause: unknown): BackdialError {
  const message = messageOf(cause);
  const known = CAUSES.find(([pattern]) => pattern.test(systemCode(cause) ?? message));
  const reason = known?.[1] ?? (password ? message.replaceAll(password, '***') : message);
  const text = `cannot use Redis at ${shown}: ${printable(clip(reason, 300))}`;
  return new BackdialError('UNAVAILABLE', text);
}
