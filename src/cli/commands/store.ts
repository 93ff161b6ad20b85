import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { printable } from '../../base/text.js';
import { parseRedisAddress } from '../../cluster/redis/address.js';
import { copyStore } from '../../cluster/store/copy-store.js';
import { RedisStore } from '../../cluster/store/redis-store.js';
import { FileStore } from '../../control/store/file-store.js';
import { DEFAULT_DATA } from '../local-server.js';
import { REDIS, clusterTrust } from '../options/cluster.js';
import { path } from '../options/kinds.js';
import type { Table } from '../options/table.js';
import { type Run, type Subcommand, defineSubcommand, examplesHelp } from '../subcommand.js';
import { remark } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const OPTIONS = {
  data: { takes: 'DIR', kind: path, fallback: DEFAULT_DATA, help: "a single server's folder" },
  ...REDIS,
} satisfies Table;

const IMPORT = 'backdial store import --data /var/lib/backdial --redis redis://10.0.0.2:6379';
const EXPORT = 'backdial store export --redis redis://10.0.0.2:6379 --data ./backup';

async function copy(way: 'import' | 'export', { values, log }: Run<typeof OPTIONS>): Promise<void> {
  const { data } = values;
  if (!values.redis) throw usageError('say which Redis, as in --redis redis://HOST:6379');
  if (way === 'import' && !existsSync(join(data, 'tokens'))) {
    throw usageError(`${data} holds no store; give --data the folder that the server used`);
  }
  const address = parseRedisAddress(values.redis);
  const redis = await RedisStore.open({ address, tls: clusterTrust(values) }, log);
  let folder: FileStore | undefined;
  try {
    folder = await FileStore.open(data);
    const copied = way === 'import' ? copyStore(folder, redis) : copyStore(redis, folder);
    const { records, written } = await copied;
    const target = printable(way === 'import' ? address.shown : data);
    const counts = `tokens: ${records.tokens}, devices: ${records.devices}`;
    remark(`${target} holds the whole store (${counts}); records written: ${written}`);
  } finally {
    await Promise.all([redis.close(), folder?.close()]);
  }
}

export const subcommand: Subcommand = (command, signal) => {
  command.addHelpText('after', examplesHelp([IMPORT, EXPORT]));
  const ways = [
    ['import', "copy a single server's store into Redis", IMPORT],
    ['export', 'copy the store in Redis into an empty folder', EXPORT],
  ] as const;
  for (const [way, summary, example] of ways) {
    const run = (context: Run<typeof OPTIONS>): Promise<void> => copy(way, context);
    const define = defineSubcommand({ options: OPTIONS, examples: [example], run });
    define(command.command(way).description(summary), signal);
  }
};
