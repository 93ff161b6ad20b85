import { Control, type ControlOptions } from '../control/control.js';
import { parseServerUrl } from '../net/server-url.js';
import { ClusterDirectory } from './cluster-directory.js';
import { type ClusterOptions, resolveCluster } from './options.js';
import { RedisStore } from './store/redis-store.js';

/** Opens a control plane as a node of a cluster, with its tokens and its directory in Redis. */
export async function openNode(options: ControlOptions, given: ClusterOptions): Promise<Control> {
  const { log } = options;
  const cluster = resolveCluster(given);
  // A node that is attached to an application's server is reached below its prefix.
  cluster.advertise += parseServerUrl(given.advertise).pathname.replace(/\/$/, '');
  // A CA gives no certificate for a node's private address, so the nodes show the one that they share.
  if (!options.tls?.cert) cluster.servername = options.acme?.domain;
  let directory: ClusterDirectory | undefined;
  const store = await RedisStore.open(cluster, log);
  return Control.open({
    ...options,
    store,
    createDirectory: (...parts) => {
      directory = new ClusterDirectory(cluster, ...parts);
      store.join(directory.peers);
      return directory;
    },
    onReachable: (listen) => {
      log.info('joined the cluster', { redis: cluster.address.shown, node: cluster.advertise });
      // This is only a warning, because some networks do not let a machine dial its public address.
      void directory?.probeAddress().then((reason) => {
        if (reason === undefined) return;
        const remedy = listen
          ? 'check --advertise against --listen'
          : "cluster.advertise must be the application's address, with the prefix";
        const message = `this node cannot reach itself, so the others may not either; ${remedy}`;
        log.warn(message, { listen, reason });
      });
    },
  });
}
