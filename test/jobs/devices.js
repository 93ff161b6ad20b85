// Many devices in one process, which a test kills. Each run is written to a file before it answers.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createAgent } from 'backdial';

const { urls, tokens, record } = JSON.parse(process.argv[2]);
process.stdin.on('end', () => process.exit()).resume();

for (const [at, [id, token]] of Object.entries(tokens).entries()) {
  const work = async (job) => {
    appendFileSync(record, `${id} ${job}\n`);
    await sleep(20 + ((at * 7) % 60));
    return job;
  };
  const url = at % 2 ? urls : urls.toReversed();
  const reconnect = { minDelay: 50, maxDelay: 500 };
  void createAgent({
    url,
    token,
    reconnect,
    resume: at % 3 === 0,
    proxy: false,
    commands: { work },
  }).start();
}
