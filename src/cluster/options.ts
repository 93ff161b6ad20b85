import type { ConnectionOptions } from 'node:tls';
import { BackdialError } from '../base/errors.js';
import { invalidOption, isObject } from '../base/options.js';
import { parseServerUrl } from '../net/server-url.js';
import { type RedisSettings, parseRedisAddress } from './redis/address.js';

export interface ClusterOptions {
  /** The URL of Redis: `redis://` or `rediss://`, with an optional user, password and database. */
  redis: string | URL;
  /** The URL at which the other nodes reach this node. It must not be that of a load balancer. */
  advertise: string | URL;
  /**
   * Options of `tls.connect`, such as `ca`, `cert` and `key`, for a rediss:// Redis and wss://
   * nodes.
   */
  tls?: ConnectionOptions;
}

export interface ClusterSettings extends RedisSettings {
  advertise: string;
  /** The name that other nodes' certificates must have, if it is not that of their address. */
  servername?: string;
}

function optionError(message: string): BackdialError {
  return new BackdialError('INVALID_OPTION', message);
}

export function resolveCluster(options: ClusterOptions): ClusterSettings {
  const { redis, advertise, tls } = { ...options };
  if (!redis) throw optionError('a cluster needs --redis (cluster.redis), as in redis://HOST:6379');
  if (!advertise) {
    const example = 'where the other nodes reach this one, as in ws://10.0.0.5:9090';
    throw optionError(`a cluster needs --advertise (cluster.advertise): ${example}`);
  }
  if (tls !== undefined && !isObject(tls)) throw invalidOption('cluster.tls', 'an object', tls);
  const { origin, hostname, port } = parseServerUrl(advertise);
  if (hostname === '0.0.0.0' || hostname === '[::]' || port === '0') {
    throw optionError(`other nodes cannot dial ${origin}; advertise this node's own host and port`);
  }
  return { address: parseRedisAddress(redis), advertise: origin, tls };
}
