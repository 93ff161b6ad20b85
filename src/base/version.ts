import { BUILT_IN_VERSION, readAsset } from './packaging.js';

function readVersion(): string {
  try {
    return (JSON.parse(readAsset('package.json').toString()) as { version: string }).version;
  } catch {
    // The package was bundled into another program, so its package.json is not there.
    return 'unknown';
  }
}

export const VERSION = BUILT_IN_VERSION ?? readVersion();
