import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import type { BackdialError } from '../../base/errors.js';
import type { Callback, Transport, TransportReceiver } from '../../mux/transport.js';
import { closeCodeFor } from './close-codes.js';
import type { Connection, ConnectionListener } from './connection.js';
import { BINARY, headerSize, writeFrame } from './frame.js';

/** Carries a session over one WebSocket connection, and ends with it. */
export class WebSocketTransport implements Transport, ConnectionListener {
  readonly #connection: Connection;
  #receiver!: TransportReceiver;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get bytesHeard(): number {
    return this.#connection.bytesRead;
  }

  start(receiver: TransportReceiver): void {
    this.#receiver = receiver;
    this.#connection.start(this);
  }

  /** The frames are built in one buffer, since masking and TLS would each need a copy anyway. */
  send(messages: Buffer[], done: Callback): void {
    const masked = this.#connection.settings.dialled;
    let size = 0;
    for (const { length } of messages) size += headerSize(length, masked) + length;
    const buffer = takeBuffer(size);
    let at = 0;
    for (const message of messages) at = writeFrame(buffer, at, BINARY, message, masked);
    this.#connection.write(size < buffer.length ? buffer.subarray(0, size) : buffer, (error) => {
      if (!error) returnBuffer(buffer);
      done(error);
    });
  }

  close(reason: BackdialError): void {
    this.#connection.close(closeCodeFor(reason), reason.message);
  }

  destroy(): void {
    this.#connection.destroy();
  }

  // What follows is called by the connection.

  message(payload: Buffer): void {
    this.#receiver.receive(payload);
  }

  closing(reason: BackdialError): void {
    this.#receiver.close(reason);
  }

  closed(reason: BackdialError): void {
    this.#receiver.transportClosed(reason);
  }
}
