// One half of a plain TLS tunnel, with no WebSocket and no multiplexing: the limit for a download
// through two Node processes. Node can reuse read buffers only on a socket that it has dialled, so
// the other direction is an ordinary pipe, and is not measured.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { job } from './job.js';

const READ_SIZE = 256 * 1024;
const MOST_UNSENT = 4 * READ_SIZE;
/** Well above what can be unsent, so that a read never overwrites such bytes. */
const RING_SIZE = 3 * MOST_UNSENT;

/** Dials the next hop, reads it into a ring buffer, and writes to `client` once in each turn. */
function carry(client, dial) {
  const ring = Buffer.allocUnsafeSlow(RING_SIZE);
  let offset = 0;
  const hasRoom = () => client.writableLength < MOST_UNSENT;
  const written = () => hasRoom() && upstream.resume();
  const onread = {
    buffer() {
      if (offset + READ_SIZE > RING_SIZE) offset = 0;
      return ring.subarray(offset, offset + READ_SIZE);
    },
    callback(count, buffer) {
      offset += count;
      if (client.writableCorked === 0) {
        client.cork();
        setImmediate(() => client.uncork());
      }
      client.write(buffer.subarray(0, count), written);
      return hasRoom();
    },
  };
  const upstream = dial({ host: '127.0.0.1', port: job.port, allowHalfOpen: true, onread });
  upstream.on('end', () => client.end()).on('error', () => client.destroy());
  client.on('error', () => upstream.destroy()).pipe(upstream);
}

const [ca, cert, key] = [job.caFile, job.certFile, job.keyFile].map((file) => readFileSync(file));
const server =
  job.side === 'service'
    ? tls.createServer({ allowHalfOpen: true, cert, key }, (client) => carry(client, net.connect))
    : net.createServer({ allowHalfOpen: true }, (client) =>
        carry(client, (options) => tls.connect({ ...options, ca })),
      );

await once(server.listen(0, '127.0.0.1'), 'listening');
console.log(`listening on port ${server.address().port}`);
