// The connections of a greedy client. It sends all that it likes, and reads nothing.
import { connect } from 'node:net';
import { WebSocket } from 'ws';

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

const settled = (emitter, event) =>
  new Promise((resolve) => emitter.once(event, resolve).once('close', resolve));

export class Wire {
  #port;
  #token;
  #open = [];

  constructor(port, token) {
    this.#port = port;
    this.#token = token;
  }

  /** The head of a request. A `length` of null makes the body chunked. */
  head(method, path, { length = 0, headers = {} } = {}) {
    const all = {
      host: 'localhost',
      authorization: `Bearer ${this.#token}`,
      'content-type': 'application/json',
      ...(length === null ? { 'transfer-encoding': 'chunked' } : { 'content-length': length }),
      ...headers,
    };
    const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
    return `${method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n`;
  }

  /** Opens a connection and writes the pieces. Resolves once it is open, or has been closed. */
  async send(...pieces) {
    const socket = connect(this.#port, '127.0.0.1').on('error', () => {});
    this.#open.push(() => socket.destroy());
    for (const piece of pieces) socket.write(piece);
    await settled(socket, 'connect');
    return socket;
  }

  post(path, body = '', headers) {
    return this.send(this.head('POST', path, { length: Buffer.byteLength(body), headers }), body);
  }

  /** Resolves with a function that sends a message, and does nothing once the socket has closed. */
  async socket(path, protocol, headers) {
    const socket = new WebSocket(`ws://127.0.0.1:${this.#port}${path}`, protocol ?? [], {
      headers: { authorization: `Bearer ${this.#token}`, ...headers },
      // A mask of zeros lets many sockets send one buffer without a copy each.
      generateMask: (mask) => mask.fill(0),
    });
    this.#open.push(() => socket.terminate());
    await settled(
      socket.on('error', () => {}),
      'open',
    );
    socket.pause();
    return (data, options) => socket.readyState === socket.OPEN && socket.send(data, options);
  }

  /** A GraphQL socket. Resolves with a function that starts an operation. */
  async graphql(protocol, payload) {
    const send = await this.socket('/graphql', protocol);
    send(JSON.stringify({ type: 'connection_init', payload }));
    const type = protocol === 'graphql-ws' ? 'start' : 'subscribe';
    let id = 0;
    return (query, variables) =>
      send(JSON.stringify({ type, id: String(++id), payload: { query, variables } }));
  }

  /** An operator's link that grants no credit. It opens `count` streams, each with this preface. */
  async link(count, preface) {
    const send = await this.socket('/v1/link', undefined, { 'Backdial-Version': '1' });
    const record = (letter, text) => {
      const bytes = Buffer.from(`${letter}....${text}`);
      bytes.writeUInt32BE(bytes.length - 5, 1);
      return bytes;
    };
    const body = Buffer.concat(
      preface ? [record('P', JSON.stringify(preface)), record('J', '{}')] : [],
    );
    const open = (i) => {
      // A data frame with SYN and, if it has all that it needs, FIN.
      const header = Buffer.from([0, 0, 0, preface ? 5 : 1, ...Array(8).fill(0)]);
      header.writeUInt32BE(2 * i + 2, 4);
      header.writeUInt32BE(body.length, 8);
      return [header, body];
    };
    send(Buffer.concat(times(count, open).flat()));
  }

  close() {
    for (const close of this.#open.splice(0)) close();
  }
}
