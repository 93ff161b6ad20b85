import type { ConnectionOptions } from 'node:tls';
import { bareHost } from '../../base/address.js';
import { BackdialError } from '../../base/errors.js';

/** The version of the Redis key names and of the format of their values. */
const LAYOUT = 1;

export interface RedisAddress {
  host: string;
  port: number;
  db: number;
  secure: boolean;
  username: string | undefined;
  password: string | undefined;
  /** What every key and channel starts with. */
  prefix: string;
  /** The address without its credentials, for use in messages. */
  shown: string;
}

export interface RedisSettings {
  address: RedisAddress;
  tls?: ConnectionOptions;
}

// The message repeats no part of the address. In a malformed one, any part may be the password.
function malformed(remedy: string): BackdialError {
  return new BackdialError('INVALID_OPTION', `the address of Redis is malformed: ${remedy}`);
}

const ESCAPE = 'in a password, write / ? # @ % as %2F %3F %23 %40 %25';

function decode(part: string): string | undefined {
  try {
    return decodeURIComponent(part) || undefined;
  } catch {
    throw malformed(ESCAPE);
  }
}

export function parseRedisAddress(address: unknown): RedisAddress {
  const url = URL.parse(String(address).trim());
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || url.hash) {
    throw malformed(`write redis://HOST:PORT or rediss://USER:PASSWORD@HOST:PORT/DB; ${ESCAPE}`);
  }
  const digits = /^\/?(\d{0,5})$/.exec(url.pathname)?.[1];
  if (digits === undefined) throw malformed(`its path must be a database's number; ${ESCAPE}`);
  const name = url.search ? /^\?prefix=([\w.:-]+)$/.exec(url.search)?.[1] : 'backdial';
  if (name === undefined) throw malformed(`its query can only be ?prefix=NAME; ${ESCAPE}`);
  const [port, db] = [Number(url.port || 6379), Number(digits)];
  return {
    host: bareHost(url),
    port,
    db,
    secure: url.protocol === 'rediss:',
    username: decode(url.username),
    password: decode(url.password),
    prefix: `${name}:${LAYOUT}:`,
    shown: `${url.protocol}//${url.hostname}:${port}${db ? `/${db}` : ''}`,
  };
}
