import { readFileSync } from 'node:fs';

function readVersion(): string {
  try {
    const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
    return (JSON.parse(manifest) as { version: string }).version;
  } catch {
    // The package was bundled into another program, so its package.json is not there.
    return 'unknown';
  }
}

export const VERSION = readVersion();
