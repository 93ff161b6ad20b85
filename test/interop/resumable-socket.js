// The dialling end of a resumable link, from a WebSocket library and what docs/protocol.md says.
import { EventEmitter } from 'node:events';
import { WebSocket } from 'ws';

const fieldsOf = (header = '') =>
  Object.fromEntries(header.split(';').map((field) => field.trim().split('=')));

/** Stands in for a WebSocket, and outlives its connections. It emits `close` when the session ends. */
export class ResumableSocket extends EventEmitter {
  resumptions = 0;
  #url;
  #headers;
  #granted;
  #socket;
  #graceTimer;
  #ended = false;
  #sent = 0;
  #received = 0;
  #acknowledged = 0;
  /** The unacknowledged messages, each with the count at its end. */
  #kept = [];

  constructor(url, { headers }) {
    super();
    [this.#url, this.#headers] = [url, headers];
    this.#dial();
  }

  send(bytes) {
    const message = { bytes, end: (this.#sent += bytes.length) };
    if (bytes.length > 0) this.#kept.push(message);
    this.#write(message);
  }

  terminate(reason) {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#graceTimer);
    this.#socket.terminate();
    this.emit('close', reason);
  }

  #write({ bytes, end }) {
    if (this.#socket.readyState !== WebSocket.OPEN) return;
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32BE(this.#received >>> 0);
    trailer.writeUInt32BE(~end >>> 0, 4);
    this.#socket.send(Buffer.concat([bytes, trailer]));
  }

  #free(count) {
    this.#acknowledged = count;
    this.#kept = this.#kept.filter(({ end }) => end > count);
  }

  #dial() {
    if (this.#ended) return;
    let position = this.#received;
    const { session, secret } = this.#granted ?? {};
    const ask = session
      ? `session=${session}; secret=${secret}; received=${position}`
      : 'grace=20000';
    const headers = { ...this.#headers, 'Backdial-Resume': ask };
    const socket = (this.#socket = new WebSocket(this.#url, { headers }));
    let damaged = false;

    socket.on('upgrade', (response) => socket.once('open', () => this.#opened(response)));
    socket.on('unexpected-response', (_request, { statusCode }) => {
      if ([401, 403, 404].includes(statusCode)) this.terminate(statusCode);
      else socket.terminate();
    });
    socket.on('message', (message) => {
      const length = message.length - 8;
      position += length;
      damaged ||= length < 0 || message.readUInt32BE(length + 4) !== ~position >>> 0;
      if (damaged) return socket.terminate();
      const ahead = (message.readUInt32BE(length) - this.#acknowledged) | 0;
      if (ahead > 0) this.#free(this.#acknowledged + ahead);
      const fresh = position - this.#received;
      if (fresh <= 0) return;
      this.#received = position;
      this.emit('message', message.subarray(length - fresh, length));
      this.send(Buffer.alloc(0));
    });
    // The `close` event follows every error.
    socket.on('error', () => {});
    socket.on('close', (code) => {
      if (this.#ended || code >= 4000 || !this.#granted) return this.terminate(code);
      this.#graceTimer ??= setTimeout(() => this.terminate('grace'), Number(this.#granted.grace));
      setTimeout(() => this.#dial(), 10);
    });
  }

  #opened(response) {
    const answer = fieldsOf(response.headers['backdial-resume']);
    if (!answer.session) return this.terminate('not granted');
    if (!this.#granted) {
      this.#granted = answer;
      return this.emit('upgrade', response);
    }
    clearTimeout(this.#graceTimer);
    this.#graceTimer = undefined;
    this.resumptions++;
    this.#free(Number(answer.received));
    for (const message of this.#kept) this.#write(message);
  }
}
