// An agent that uses nothing but a WebSocket library and what docs/protocol.md says.
import { WebSocket } from 'ws';

const [DATA, WINDOW_UPDATE, PING] = [0, 1, 2];
const [SYN, ACK, FIN, RST] = [1, 2, 4, 8];
const NOTHING = Buffer.alloc(0);

function record(type, body = NOTHING) {
  const header = Buffer.from(`${type}....`);
  header.writeUInt32BE(body.length, 1);
  return Buffer.concat([header, body]);
}

const json = (type, value) => record(type, Buffer.from(JSON.stringify(value) ?? ''));
const value = (result) => (Buffer.isBuffer(result) ? record('B', result) : json('J', result));
const error = (code, message) => json('E', { code, message });

/** Removes the first record from a stream's input, if all of it has arrived. */
function takeRecord(stream) {
  const { input } = stream;
  const end = input.length < 5 ? Infinity : 5 + input.readUInt32BE(1);
  if (input.length < end) return undefined;
  stream.input = input.subarray(end);
  const body = input.subarray(5, end);
  if (input[0] === 0x42) return { value: body };
  return { value: body.length > 0 ? JSON.parse(body) : undefined };
}

/** The whole answer to anything but a connection. A command that returns an iterator streams. */
function answer({ type, name, stream }, input, commands) {
  if (type === 'describe') {
    const offered = Object.keys(commands).map((key) => ({ name: key }));
    return value({ commands: offered, services: [{ name: 'echo' }] });
  }
  if (type === 'service') return error('UNKNOWN_SERVICE', 'the one service is echo');
  if (type !== 'command') return error('UNSUPPORTED', 'no such type of stream');
  if (!Object.hasOwn(commands, name)) return error('UNKNOWN_COMMAND', 'no such command');
  try {
    const result = commands[name](input);
    if (!result?.next) return value(result);
    if (!stream) return error('UNSUPPORTED', 'this command streams');
    return Buffer.concat([record('S'), ...[...result].map(value), record('D')]);
  } catch ({ message }) {
    return error('COMMAND_FAILED', message);
  }
}

/** Runs `commands`, and echoes raw streams and the service `echo`. `Socket` carries its bytes. */
export function startTinyAgent(url, headers, commands, Socket = WebSocket) {
  const socket = new Socket(url, { headers: { ...headers, 'Backdial-Version': '1' } });
  const streams = new Map();
  let extended = false;
  let unread = NOTHING;

  function send(type, flags, id, length, body = NOTHING) {
    const header = Buffer.of(0, type, 0, flags, ...Buffer.alloc(8));
    header.writeUInt32BE(id, 4);
    header.writeUInt32BE(length, 8);
    socket.send(Buffer.concat([header, body]));
  }

  function serve(stream) {
    const write = (bytes) => (stream.output = Buffer.concat([stream.output, bytes]));
    const preface = (stream.preface ??= extended ? takeRecord(stream)?.value : { type: 'raw' });
    if (!preface || stream.answered) return;
    if (preface.type === 'raw' || (preface.type === 'service' && preface.name === 'echo')) {
      if (preface.type === 'service' && !stream.ready) stream.ready = write(record('K'));
      write(stream.input);
      [stream.input, stream.answered] = [NOTHING, stream.heardFin];
      return;
    }
    const input = preface.type === 'command' ? takeRecord(stream) : {};
    if (input) stream.answered = write(answer(preface, input.value, commands));
  }

  function flush(id, stream) {
    for (let size; (size = Math.min(stream.output.length, stream.credit, 65_536)) > 0;) {
      send(DATA, 0, id, size, stream.output.subarray(0, size));
      stream.output = stream.output.subarray(size);
      stream.credit -= size;
    }
    if (!stream.answered || stream.output.length > 0) return;
    send(WINDOW_UPDATE, FIN, id, 0);
    streams.delete(id);
  }

  function receive(type, flags, id, length, body) {
    if (type === PING && flags & SYN) send(PING, ACK, 0, length);
    if (type > WINDOW_UPDATE) return;
    if (flags & SYN) {
      streams.set(id, { input: NOTHING, output: NOTHING, credit: 262_144 });
      send(WINDOW_UPDATE, ACK, id, 0);
    }
    if (flags & RST) streams.delete(id);
    const stream = streams.get(id);
    if (!stream) return;
    if (type === WINDOW_UPDATE) stream.credit += length;
    else send(WINDOW_UPDATE, 0, id, length);
    stream.input = Buffer.concat([stream.input, body]);
    if (flags & FIN) stream.heardFin = true;
    serve(stream);
    flush(id, stream);
  }

  socket.on('upgrade', (response) => (extended = response.headers['backdial-version'] === '1'));
  return socket.on('message', (bytes) => {
    unread = Buffer.concat([unread, bytes]);
    while (unread.length >= 12) {
      const [type, length] = [unread[1], unread.readUInt32BE(8)];
      const end = 12 + (type === DATA ? length : 0);
      if (unread.length < end) return;
      receive(
        type,
        unread.readUInt16BE(2),
        unread.readUInt32BE(4),
        length,
        unread.subarray(12, end),
      );
      unread = unread.subarray(end);
    }
  });
}
