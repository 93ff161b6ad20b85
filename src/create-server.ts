import { type OptionNames, TLS_OPTIONS, warnOfUnknown } from './base/unknown-options.js';
import { ClusterDirectory } from './cluster/cluster-directory.js';
import { type ClusterOptions, resolveCluster } from './cluster/options.js';
import { warnOfUnknownServerOptions } from './server/server-options.js';
import { Server, type ServerOptions as SingleServerOptions } from './server/server.js';

export interface ServerOptions extends SingleServerOptions {
  /** Forms a cluster with the servers that use the same Redis. Each can reach every agent. */
  cluster?: ClusterOptions;
}

const CLUSTER_OPTIONS: OptionNames<ClusterOptions> = { redis: true, advertise: true, tls: true };

/** @internal */
export function warnOfUnknownClusterOptions(owner: string, cluster: ClusterOptions): void {
  warnOfUnknown(`the cluster of ${owner}`, cluster, CLUSTER_OPTIONS);
  warnOfUnknown(`the cluster.tls of ${owner}`, { ...cluster }.tls, TLS_OPTIONS);
}

export function createServer(options: ServerOptions): Server {
  warnOfUnknownServerOptions('createServer()', options, { cluster: true });
  const { cluster: given } = { ...options };
  if (given === undefined) return new Server(options);
  warnOfUnknownClusterOptions('createServer()', given);
  const cluster = resolveCluster(given);
  return new Server(options, (...parts) => new ClusterDirectory(cluster, ...parts));
}
