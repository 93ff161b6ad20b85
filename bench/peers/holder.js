// A server that holds idle links. For each line on its input, it reports its live memory.
import { openServer } from './backdial.js';
import { collectGarbage } from './garbage.js';
import { job, report } from './job.js';

console.log(`listening ${(await openServer(job).listen(0)).url}`);
process.stdin.on('data', () => {
  // Buffers that one collection finds are sure to be freed only by the next.
  collectGarbage();
  collectGarbage();
  const { heapUsed, external } = process.memoryUsage();
  report({ bytes: heapUsed + external });
});
