/* eslint-disable @typescript-eslint/no-require-imports */
import type * as socks from 'socks';

/**
 * Loads `socks` when it is first needed. Node caches a failed `import`, and also a failure to open
 * a package.json. This uses `require` with the file's full name, so that a load that failed for
 * lack of file descriptors works on the next try.
 */
export = (): typeof socks => require('socks/build/index.js') as typeof socks;
