import { type Control, type ControlOptions, startControl } from '../control/control.js';
import { ClusterDirectory } from './cluster-directory.js';
import { type ClusterOptions, resolveCluster } from './options.js';
import { RedisStore } from './store/redis-store.js';

/** Starts a whole server as a node of a cluster, with its tokens and its directory in Redis. */
export async function startNode(options: ControlOptions, given: ClusterOptions): Promise<Control> {
  const cluster = resolveCluster(given);
  let directory: ClusterDirectory | undefined;
  const store = await RedisStore.open(cluster, options.log);
  const control = await startControl({
    ...options,
    store,
    createDirectory: (...parts) => {
      directory = new ClusterDirectory(cluster, ...parts);
      store.join(directory.peers);
      return directory;
    },
  });
  options.log.info('joined the cluster', { redis: cluster.address.shown, node: cluster.advertise });
  // Only a warning, since some networks do not let a machine dial its own outer address.
  void directory?.probeAddress().then((reason) => {
    if (reason === undefined) return;
    const remedy = 'check --advertise against --listen';
    options.log.warn(`this node cannot reach itself, so the others may not either; ${remedy}`, {
      listen: control.url,
      reason,
    });
  });
  return control;
}
