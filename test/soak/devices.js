// A process that holds many agents of the library's.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { CommandError, createAgent } from 'backdial';
import { RESUMPTIONS, openJournal } from './journal.js';
import { checksum, inPieces, payload, receiver } from './payload.js';
import { gauges, requests } from './probe.js';
import { LINK, ORDER_BYTES, wasReset } from './terms.js';

const { ran, report, resumed } = openJournal();
let running = 0;
gauges.handlers = () => running;

function commandsOf(id) {
  const begin = (order) => ran(`${order.serial}@${id}`);
  const counted = (run) => (order, context) => {
    begin(order);
    running++;
    return run(order, context).finally(() => running--);
  };
  return {
    sum: counted(async (order) => {
      if (order.pause > 0) await sleep(order.pause);
      return { id, serial: order.serial, sum: checksum(payload(order)) };
    }),
    fail: counted(async ({ serial }) => {
      throw new CommandError('as asked', { details: { serial } });
    }),
    linger: counted((_order, { signal }) => once(signal, 'abort')),
    mirror(bytes) {
      begin(JSON.parse(bytes.subarray(0, ORDER_BYTES)));
      return bytes;
    },
    async *pieces(order) {
      begin(order);
      running++;
      try {
        yield* inPieces(order);
      } finally {
        running--;
      }
    },
  };
}

/** Reads an order, then sends its payload, or takes it and answers with the checksum. */
function transfer(socket) {
  running++;
  socket.on('error', () => {}).once('close', () => running--);
  socket.on('readable', function start() {
    const head = socket.read(ORDER_BYTES);
    if (head?.length !== ORDER_BYTES) return;
    socket.off('readable', start).off('end', giveUp);
    const order = JSON.parse(head);
    (order.upload ? take : send)(socket, order);
  });
  const giveUp = () => socket.destroy();
  socket.once('end', giveUp);
}

function take(socket, order) {
  const check = receiver(order, report);
  socket.on('data', (bytes) => check.take(bytes)).resume();
  socket.once('end', async () => {
    if (!(await wasReset(socket))) socket.end(check.end());
  });
}

async function send(socket, order) {
  socket.resume();
  for await (const piece of inPieces(order)) {
    if (await new Promise((written) => socket.write(piece, written))) return;
    if (order.breaks) return socket.resetAndDestroy();
  }
  socket.end();
}

// No Content-Length, so that only the framing tells a whole answer from part of one.
const web = createHttpServer((request, response) => {
  pipeline(inPieces(JSON.parse(request.headers.order)), response).catch(() => {});
});
// The gateway then keeps an idle stream for only half a second.
web.keepAliveTimeout = 2000;
const tcp = createTcpServer({ allowHalfOpen: true }, transfer);
await once(tcp.listen(0, '127.0.0.1'), 'listening');
const services = { handler: transfer, tcp: tcp.address().port, web };

requests.start = (devices) => {
  for (const { id, url, token, resume, lasting } of devices) {
    const commands = commandsOf(id);
    const agent = createAgent({ ...LINK, id, url, token, resume, services, commands });
    agent.on('resume', () => resumed(RESUMPTIONS.agent));
    if (lasting) agent.on('disconnect', (why) => report('not resumed', `${id}: ${why.message}`));
    agent.on('error', (error) => report('handler failed', inspect(error)));
    void agent.start();
  }
};
process.send({});
