// Real mux sessions over each transport: joined to each other, or to a scripted peer.
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer as createTcpServer } from 'node:net';
import { Duplex } from 'node:stream';
import { createSession } from 'backdial/mux';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { Deadline } from '../../dist/base/deadline.js';
import { BackdialError } from '../../dist/base/errors.js';
import { resolveLimits } from '../../dist/base/limits.js';
import { Connector } from '../../dist/link/dial/connector.js';
import { Acceptor } from '../../dist/link/websocket/acceptor.js';
import { resolveKeepAlive } from '../../dist/mux/pinger.js';
import { MuxStream } from '../../dist/mux/stream.js';
import { ScriptedPeer } from './frames.js';
import { startRelay } from './relay.js';

export const TRANSPORTS = ['a Duplex', 'a WebSocket'];

/** Gives a link's session the shape that `backdial/mux` has. */
function publicShape(session, onStream) {
  session.start({ channel: onStream && ((channel) => onStream(new MuxStream(channel))) });
  const closedHere = new BackdialError('LINK_CLOSED', 'the session was closed');
  return {
    get streamCount() {
      return session.streamCount;
    },
    closed: session.closed,
    open: () => new MuxStream(session.open()),
    ping: () => session.ping(new Deadline('the ping')),
    goAway: () => session.goAway(),
    close: () => (session.drain(closedHere), session.closed),
    destroy: () => session.destroy(closedHere),
  };
}

/** Listens for one connection, and makes a session of it in the role of client. */
async function listen(transport, { extended = false, onStream, limits, keepAlive }) {
  const server = transport === 'a Duplex' ? createTcpServer() : createHttpServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const accepted = new Promise((resolve) => {
    if (transport === 'a Duplex') {
      const options = { role: 'client', onStream, limits, keepAlive };
      server.once('connection', (socket) => resolve(createSession(socket, options)));
      return;
    }
    const settings = { limits: resolveLimits(limits), keepAlive: resolveKeepAlive(keepAlive) };
    server.once('upgrade', (request, socket, head) => {
      const acceptor = new Acceptor({ ...settings, extended });
      resolve(publicShape(acceptor.accept({ request, socket, head }), onStream));
    });
  });
  return { port: server.address().port, accepted };
}

/**
 * `near` is the yamux client, and `far` the server, whose streams go to `onStream`. With `relay`,
 * the options of a relay between them.
 */
export async function sessionPair(transport, options = {}) {
  const { onStream, onNearStream, limits, farLimits = limits, keepAlive } = options;
  const listener = await listen(transport, { ...options, extended: true, onStream: onNearStream });
  const relay = options.relay && (await startRelay(listener.port, options.relay));
  const { port } = relay ?? listener;
  const settings = { limits: farLimits, keepAlive };
  const dial = () =>
    new Connector({ ...settings, proxy: false }).dial(new URL(`ws://127.0.0.1:${port}`));
  const far =
    transport === 'a Duplex'
      ? createSession(connect(port, '127.0.0.1'), { ...settings, role: 'server', onStream })
      : publicShape(await dial(), onStream);
  const near = await listener.accepted;
  onTestFinished(async () => {
    near.destroy();
    far.destroy();
    await relay?.close();
  });
  return { near, far, relay };
}

/** A session in the role of client, on a plain link to a scripted peer. */
export async function scriptedSession(transport, options = {}) {
  const { port, accepted } = await listen(transport, options);
  const overTcp = transport === 'a Duplex';
  const socket = overTcp
    ? connect({ port, host: '127.0.0.1', noDelay: true })
    : new WebSocket(`ws://127.0.0.1:${port}`);
  const peer = new ScriptedPeer((bytes) => (overTcp ? socket.write(bytes) : socket.send(bytes)));
  socket.on(overTcp ? 'data' : 'message', (bytes) => peer.hear(bytes)).on('error', () => {});
  await once(socket, overTcp ? 'connect' : 'open');
  const session = await accepted;
  onTestFinished(() => session.destroy());
  return { session, peer, socket };
}

/** The same over a Duplex in memory, which keeps each cut, and takes no writes while held. */
export function memorySession(options = {}) {
  let held;
  const duplex = new Duplex({
    read() {},
    write(bytes, _encoding, done) {
      const deliver = () => (peer.hear(bytes), done());
      if (held) held.push(deliver);
      else deliver();
    },
  });
  const peer = new ScriptedPeer((bytes) => duplex.push(bytes));
  const session = createSession(duplex, { role: 'client', ...options });
  onTestFinished(() => session.destroy());
  const release = () => {
    const waiting = held;
    held = undefined;
    waiting.forEach((deliver) => deliver());
  };
  return { session, peer, duplex, hold: () => (held = []), release };
}

/** Resolves with all that a stream carries. Unlike `for await`, it leaves the stream open. */
export function readToEnd(stream) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    if (stream.errored) reject(stream.errored);
    stream.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
    stream.on('end', () => resolve(Buffer.concat(chunks))).resume();
  });
}

/** Resolves when the stream closes, with the code of its error if it had one. */
export async function outcomeOf(stream) {
  if (!stream.closed) await new Promise((resolve) => stream.once('close', resolve));
  return stream.errored?.code;
}

/** A list of accepted streams, and the handler that fills it. */
export function collector() {
  const streams = [];
  return { streams, onStream: (stream) => void streams.push(stream) };
}
