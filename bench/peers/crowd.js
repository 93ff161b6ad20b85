// Many agents in one process, `atOnce` of them connecting at a time.
import { readFileSync } from 'node:fs';
import { createAgent } from 'backdial';
import { commands } from './backdial.js';
import { job, report } from './job.js';

const { url, count, atOnce = count, first = 0, tokenFile, resume } = job;
const tokens = tokenFile ? JSON.parse(readFileSync(tokenFile, 'utf8')) : [];
let next = 0;
let retries = 0;

async function connectInTurn() {
  while (next < count) {
    const index = first + next++;
    const agent = createAgent({
      url,
      id: `device-${index}`,
      token: tokens[index],
      resume,
      proxy: false,
      commands,
    });
    await agent.on('retry', () => retries++).start();
  }
}

const start = performance.now();
await Promise.all(Array.from({ length: atOnce }, connectInTurn));
report({ ms: performance.now() - start, retries });
