// Programs from system packages, started on loopback with settings of their own.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';

/** For a program that cannot be told to listen on port 0. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts an sshd, and resolves with its `port` and the `flags` with which a client gets in. */
export async function startSshd(scope) {
  const [port, folder] = [await freePort(), scope.folder()];
  const key = join(folder, 'key');
  execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]);
  // As root, sshd refuses to start without this folder.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const settings = [
    `ListenAddress=127.0.0.1:${port}`,
    `HostKey=${key}`,
    `AuthorizedKeysFile=${key}.pub`,
    'StrictModes=no',
    'PasswordAuthentication=no',
    'PidFile=none',
    'Subsystem=sftp internal-sftp',
  ];
  const sshd = scope.start('/usr/sbin/sshd', [
    '-De',
    '-f',
    '/dev/null',
    ...settings.map((s) => `-o${s}`),
  ]);
  await sshd.expect(/Server listening/);
  writeFileSync(join(folder, 'known_hosts'), `* ${readFileSync(`${key}.pub`)}`);
  const flags = [
    ...['-F', 'none', '-i', key, '-c', 'aes128-gcm@openssh.com'],
    `-oUserKnownHostsFile=${join(folder, 'known_hosts')}`,
    '-oBatchMode=yes',
    '-oIdentitiesOnly=yes',
  ];
  return { port, sshd, flags };
}

/** Publishes a port of this machine with `ssh -R`, and resolves with its `port` and `ends`. */
export async function publishWithSsh(scope, servicePort) {
  const { port, sshd, flags } = await startSshd(scope);
  const forward = ['-R', `127.0.0.1:0:127.0.0.1:${servicePort}`];
  const ssh = scope.start('ssh', ['-N', ...flags, '-p', String(port), ...forward, '127.0.0.1']);
  const [, published] = await ssh.expect(/Allocated port (\d+)/);
  return { port: Number(published), ends: [sshd, ssh] };
}

/** Resolves with the port of an nginx that proxies to `origin` over connections that it keeps. */
export async function startNginx(scope, origin) {
  const [port, folder] = [await freePort(), scope.folder()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  const config = `daemon off; pid nginx.pid; error_log stderr notice; events {}
    http {
      access_log off; keepalive_requests 100000000;
      ${temporary.map((name) => `${name}_temp_path ${name};`).join(' ')}
      upstream origin { server 127.0.0.1:${origin}; keepalive 64; }
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }
    }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  const flags = ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  await scope.start('/usr/sbin/nginx', flags).expect(/start worker process/);
  return port;
}

/** Resolves with a Node process that has started and does nothing. */
export async function startBareNode(scope) {
  const node = scope.start(process.execPath, [
    '-e',
    'console.log("up"); setInterval(() => {}, 1e6)',
  ]);
  await node.expect(/up/);
  return node;
}

/** Resolves with the URL of a Redis that saves nothing. */
export async function startRedis(scope) {
  const port = await freePort();
  const flags = [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--dir',
    scope.folder(),
  ];
  await scope.start('redis-server', flags).expect(/Ready to accept/);
  return `redis://127.0.0.1:${port}`;
}

/** What a Redis holds, and the commands that it has run: those within scripts too, but not INFO. */
export function redisInfo(url) {
  const info = execFileSync('redis-cli', ['-u', url, 'info', 'everything'], { encoding: 'utf8' });
  const read = (pattern) => Number(pattern.exec(info)?.[1] ?? 0);
  return {
    time: performance.now(),
    commands: read(/total_commands_processed:(\d+)/) - read(/cmdstat_info:calls=(\d+)/),
    memory: read(/used_memory:(\d+)/),
  };
}
