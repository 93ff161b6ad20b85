import type { ConnectionOptions } from 'node:tls';
import { BackdialError } from '../base/errors.js';
import { invalidOption, isObject } from '../base/options.js';
import { parseServerUrl } from '../net/server-url.js';
import { type RedisSettings, parseRedisAddress } from './redis/address.js';

export interface ClusterOptions {
  /** `redis://` or `rediss://`, with any user, password and database. */
  redis: string | URL;
  /** Where the other nodes reach this one, and no other: not the load balancer's address. */
  advertise: string | URL;
  /** As for `tls.connect`, toward a rediss:// Redis and wss:// nodes: `ca`, `cert` and `key`. */
  tls?: ConnectionOptions;
}

export interface ClusterSettings extends RedisSettings {
  advertise: string;
}

function mistake(message: string): BackdialError {
  return new BackdialError('INVALID_OPTION', message);
}

export function resolveCluster(options: ClusterOptions): ClusterSettings {
  const { redis, advertise, tls } = { ...options };
  if (!redis) throw mistake('a cluster needs --redis (cluster.redis), as in redis://HOST:6379');
  if (!advertise) {
    const example = 'where the other nodes reach this one, as in ws://10.0.0.5:9090';
    throw mistake(`a cluster needs --advertise (cluster.advertise): ${example}`);
  }
  if (tls !== undefined && !isObject(tls)) throw invalidOption('cluster.tls', 'an object', tls);
  const { origin, hostname, port } = parseServerUrl(advertise);
  if (hostname === '0.0.0.0' || hostname === '[::]' || port === '0') {
    throw mistake(`other nodes cannot dial ${origin}; advertise this node's own host and port`);
  }
  return { address: parseRedisAddress(redis), advertise: origin, tls };
}
