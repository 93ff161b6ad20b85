// How long one echo takes on an open stream when the connection beneath it fails. The server
// sends, which is the harder case: only the agent can dial again, and it has nothing to send.
import { once } from 'node:events';
import { startRelay } from '../../test/support/relay.js';
import { connect, openServer } from './backdial.js';
import { job, report } from './job.js';
import { encodeOp } from './ops.js';

const BYTE = Buffer.alloc(1);

const server = openServer(job);
const relay = await startRelay((await server.listen(0)).url);
await Promise.all([once(server, 'agent'), connect({ ...job, url: relay.url })]);
const stream = await server.dialer('bench').dial();
stream.write(encodeOp('E', 2 ** 30));

async function echo() {
  stream.write(BYTE);
  await once(stream, 'data');
}

async function pauseAfter(fail) {
  for (let count = 0; count < 200; count++) await echo();
  const start = performance.now();
  fail();
  await echo();
  return performance.now() - start;
}

report({ reset: await pauseAfter(relay.cut), drop: await pauseAfter(relay.blackhole) });
