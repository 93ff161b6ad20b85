// A real redis-server on loopback, which can be stopped and started again on its port.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';
import { freePort } from './daemon.js';
import { tempFolder } from './folder.js';
import { findProgram } from './system.js';

async function launch(args) {
  const child = spawn(findProgram('redis-server'), args.map(String));
  const exited = once(child, 'exit');
  const stop = () => (child.kill('SIGKILL'), exited);
  onTestFinished(stop);
  let output = '';
  await new Promise((resolve, reject) => {
    child.stdout.on(
      'data',
      (text) => /ready to accept|sentinel id is/i.test((output += text)) && resolve(),
    );
    exited.then(() => reject(new Error(`redis-server did not start: ${output}`)));
  });
  return { child, stop };
}

/**
 * `durable` keeps the data over a restart. `tls` is `{ certFile, keyFile }`, and `password` is put
 * in the `url`. `config` is the path of a config file, and `args` are further arguments.
 */
export async function startRedis(options = {}, attempts = 3) {
  const { durable, password, tls, config, args: extra = [] } = options;
  const port = await freePort();
  const args = [
    ...(config ? [config] : []),
    ...['--bind', '127.0.0.1', '--dir', tempFolder(), '--save', '', '--port', tls ? 0 : port],
    ...(durable ? ['--appendonly', 'yes', '--appendfsync', 'always'] : []),
    ...(password ? ['--requirepass', password] : []),
    ...(tls ? ['--tls-port', port, '--tls-auth-clients', 'no'] : []),
    ...(tls ? ['--tls-cert-file', tls.certFile, '--tls-key-file', tls.keyFile] : []),
    ...extra,
  ];
  let running;
  try {
    running = await launch(args);
  } catch (error) {
    // Another process may have taken the port first.
    if (attempts > 1) return startRedis(options, attempts - 1);
    throw error;
  }
  const login = password ? `:${encodeURIComponent(password)}@` : '';
  const url = `${tls ? 'rediss' : 'redis'}://${login}127.0.0.1:${port}`;

  /** Sends one command, on a connection of its own. */
  async function command(...words) {
    const client = new Redis(url, { protocol: 2, retryStrategy: null }).on('error', () => {});
    return client.call(...words).finally(() => client.disconnect());
  }

  return {
    port,
    url,
    command,
    /** As kill -9. */
    stop: () => running.stop(),
    start: async () => void (running = await launch(args)),
    signal: (name) => running.child.kill(name),
    /** The address of the node that holds each agent, as Redis has it. */
    async directory() {
      const values = await command('HVALS', 'backdial:1:agents');
      const entries = values.filter((value) => value.startsWith('[')).map((v) => JSON.parse(v));
      return Object.fromEntries(entries.map(([, , { id, node }]) => [id, node]));
    },
  };
}
