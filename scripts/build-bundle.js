// Builds only the joined agents, which takes about a second. `npm run build` includes this.
import { join } from 'node:path';
import { ROOT, writeScript } from './single-file.js';

await writeScript('bundle', join(ROOT, 'dist/backdial-agent.mjs'));
await writeScript('package', join(ROOT, 'dist/cli/main-agent.js'));
