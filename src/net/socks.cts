/* eslint-disable @typescript-eslint/no-require-imports */
import type * as socks from 'socks';

/**
 * Loads `socks` when it is first needed. Node remembers a failed `import`, and a package.json that
 * it could not open, so the file is named: after a lack of descriptors, the next try then works.
 */
export = (): typeof socks => require('socks/build/index.js') as typeof socks;
