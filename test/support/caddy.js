// A real Caddy in front of one server.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { startDaemon } from './daemon.js';
import { tempFolder } from './folder.js';
import { findProgram } from './system.js';

/** `upstream` is the server's host and port. */
export async function startCaddy(upstream) {
  const folder = tempFolder();
  const [file, socketPath] = [join(folder, 'caddy.json'), join(folder, 'admin.sock')];
  const proxy = { handler: 'reverse_proxy', upstreams: [{ dial: upstream }] };
  const configuration = (port) =>
    JSON.stringify({
      admin: { listen: `unix/${socketPath}`, config: { persist: false } },
      storage: { module: 'file_system', root: folder },
      apps: {
        http: {
          servers: { site: { listen: [`127.0.0.1:${port}`], routes: [{ handle: [proxy] }] } },
        },
      },
    });
  const caddy = await startDaemon('caddy', (port) => {
    writeFileSync(file, configuration(port));
    return ['run', '--config', file];
  });
  await expect.poll(caddy.output).toContain('serving initial configuration');
  return {
    url: `ws://127.0.0.1:${caddy.port}`,
    reload: () =>
      promisify(execFile)(findProgram('caddy'), ['reload', '--force', '--config', file]),
  };
}
