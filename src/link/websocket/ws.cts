// To import `ws` from a module, Node scans eight of its files for their exports. That costs an
// agent 5 MB and a quarter of its start. Bundlers follow this file, unlike `createRequire`.
// eslint-disable-next-line @typescript-eslint/no-require-imports
import ws = require('ws');

export = ws;
