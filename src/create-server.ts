import { type OptionNames, TLS_OPTIONS, warnOfUnknown } from './base/unknown-options.js';
import { ClusterDirectory } from './cluster/cluster-directory.js';
import { type ClusterOptions, resolveCluster } from './cluster/options.js';
import { warnOfUnknownServerOptions } from './server/server-options.js';
import { Server, type ServerOptions as SingleServerOptions } from './server/server.js';

export interface ServerOptions extends SingleServerOptions {
  /** Joins the servers that use the same Redis. Each then reaches the agents of all. */
  cluster?: ClusterOptions;
}

const CLUSTER_OPTIONS: OptionNames<ClusterOptions> = { redis: true, advertise: true, tls: true };

export function createServer(options: ServerOptions): Server {
  warnOfUnknownServerOptions('createServer()', options, { cluster: true });
  const { cluster: given } = { ...options };
  if (given === undefined) return new Server(options);
  warnOfUnknown('the cluster of createServer()', given, CLUSTER_OPTIONS);
  const cluster = resolveCluster(given);
  warnOfUnknown('the cluster.tls of createServer()', cluster.tls, TLS_OPTIONS);
  return new Server(options, (...parts) => new ClusterDirectory(cluster, ...parts));
}
