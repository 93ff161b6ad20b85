import * as http from 'node:http';
import type { Duplex } from 'node:stream';
import { BackdialError, messageOf, systemCode } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import type { MuxStream } from '../../mux/stream.js';
import { abortConnection, join } from '../../net/join.js';
import { countUnread, weightOfHead } from '../http/message-weight.js';
import { pump, pumpExactly } from './body.js';
import { type Fields, copyOf } from './fields.js';
import { answerHeaders, deviceFields } from './from-device.js';
import type { Target } from './target.js';
import { requestHeaders, requestTrailers } from './to-device.js';

const ANSWER_HEADER_BYTES = 64 * 1024;

/** The client's side of a passage. */
export interface Downstream {
  request: http.IncomingMessage;
  response: http.ServerResponse;
  /** Whether it asks to switch protocols. */
  upgrade: boolean;
  /** Counts what the request and its answer keep in memory. */
  reservation: MemoryReservation;
}

export interface ProxyRequestEvents {
  /** No part of the answer has been sent, and none will be. */
  failed(error: BackdialError): void;
  /** The stream can carry another request. */
  freed(keepAlive: unknown): void;
}

function writeHead(socket: Duplex, status: number, fields: Fields): void {
  const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  socket.write(`HTTP/1.1 ${status} ${http.STATUS_CODES[status] ?? ''}\r\n${lines}\r\n`, 'latin1');
}

/** One request on its way to a service, and the answer on its way back. */
export class ProxyRequest {
  readonly #downstream: Downstream;
  readonly #target: Target;
  readonly #stream: MuxStream;
  readonly #events: ProxyRequestEvents;
  readonly #outgoing: http.ClientRequest;
  #answer: http.IncomingMessage | undefined;
  /** Set once the client has been failed, or joined to the stream. */
  #settled = false;

  constructor(
    downstream: Downstream,
    target: Target,
    stream: MuxStream,
    events: ProxyRequestEvents,
  ) {
    const { request, response } = downstream;
    this.#downstream = downstream;
    this.#target = target;
    this.#stream = stream;
    this.#events = events;
    this.#outgoing = http.request({
      method: request.method,
      path: target.path,
      setHost: false,
      maxHeaderSize: ANSWER_HEADER_BYTES,
      createConnection: () => stream,
    });
    this.#outgoing
      .on('information', this.#guarded(this.#inform))
      .on('response', this.#guarded(this.#respond))
      .on('upgrade', this.#guarded(this.#switch))
      .on('error', this.#broke)
      .on('close', () => this.#answer ?? this.#broke(stream.errored));
    stream.once('free', this.#freed).once('end', this.#ended);
    stream.setTimeout(target.timeout, this.#timedOut);
    response.once('close', this.#clientDone);
  }

  /** Sends the request. */
  start(): void {
    // A stream that came broken would close before the request listens, and leave it waiting.
    if (this.#stream.errored) {
      this.#broke(this.#stream.errored);
      return;
    }
    const { request, upgrade, reservation } = this.#downstream;
    const outgoing = this.#outgoing;
    reservation.onShed((error) => this.#abandon(error));
    if (reservation.failure) return;
    for (const [name, value] of requestHeaders(request, this.#target, upgrade)) {
      outgoing.appendHeader(name, value);
    }
    const length = Number(request.headers['content-length'] ?? 0);
    if (length === 0 && !request.headers['transfer-encoding']) {
      outgoing.end();
    } else if (upgrade) {
      pumpExactly(length, request.socket, outgoing);
    } else {
      const finish = (): void => {
        outgoing.addTrailers(requestTrailers(request));
        outgoing.end();
      };
      pump(request, outgoing, reservation, this.#guarded(finish));
    }
  }

  readonly #inform = (interim: http.InformationEvent): void => {
    const { request, response } = this.#downstream;
    // Left out for a client that is not reading, or a service could pile them up without bound.
    if (request.httpVersion === '1.0' || request.socket.writableNeedDrain) return;
    if (interim.statusCode === 100) {
      response.writeContinue();
    } else if (interim.statusCode > 101 && !this.#target.outside.proxied) {
      // Proxies are spared the others, since nginx takes one for the final answer.
      writeHead(request.socket, interim.statusCode, answerHeaders(interim, this.#target));
    }
  };

  readonly #respond = (answer: http.IncomingMessage): void => {
    const { request, response, reservation } = this.#downstream;
    const { statusCode = 0, statusMessage = '', headers } = answer;
    const coding = headers['transfer-encoding'];
    if (statusCode < 200) throw new Error(`the status ${statusCode} is out of place`);
    if (coding !== undefined && !/^chunked$/i.test(coding)) {
      throw new Error(`the transfer coding ${quote(coding)} was not asked for`);
    }
    // All is checked before anything is set, so that an error carries none of the device's words.
    http.validateHeaderValue('status line', statusMessage);
    const bodyless = request.method === 'HEAD' || statusCode === 204 || statusCode === 304;
    const chunked = coding !== undefined && !bodyless && request.httpVersion !== '1.0';
    const fields = answerHeaders(answer, this.#target);
    if (statusCode !== 204) fields.push(...copyOf(answer, chunked ? 'Trailer' : 'Content-Length'));
    for (const [name, value] of fields) response.appendHeader(name, value);
    response.writeHead(statusCode, statusMessage);
    this.#answer = answer.on('error', this.#broke);
    this.#stream.setTimeout(0, this.#timedOut);
    const finish = (): void => {
      response.addTrailers(deviceFields(answer.rawTrailers, this.#target, headers.connection));
      response.end();
    };
    countUnread(answer, reservation);
    pump(answer, response, reservation, this.#guarded(finish));
    reservation.add(weightOfHead(answer));
  };

  readonly #switch = (answer: http.IncomingMessage, _stream: Duplex, head: Buffer): void => {
    const { request, response, upgrade } = this.#downstream;
    if (!upgrade) throw new Error('it switched protocols unasked');
    const fields = answerHeaders(answer, this.#target);
    http.validateHeaderValue('Upgrade', answer.headers.upgrade as string);
    fields.push(['Connection', 'Upgrade'], ...copyOf(answer, 'Upgrade'));
    this.#settled = true;
    response.off('close', this.#clientDone).detachSocket(request.socket);
    this.#stream.off('end', this.#ended).setTimeout(0, this.#timedOut);
    writeHead(request.socket, 101, fields);
    request.socket.write(head);
    join(request.socket, this.#stream);
  };

  readonly #freed = (): void => {
    this.#stream.off('end', this.#ended);
    this.#events.freed(this.#answer?.headers['keep-alive']);
  };

  // Node destroys a socket that has ended, which would be a reset if our side were still open.
  readonly #ended = (): void => void this.#stream.end();

  readonly #clientDone = (): void => {
    const { request, response } = this.#downstream;
    const drop = (): void => void this.#outgoing.destroy();
    if (!response.writableFinished || request.socket.destroyed || this.#settled) {
      this.#settled = true;
      drop();
    } else if (!this.#outgoing.destroyed && !this.#outgoing.writableFinished) {
      // The service has answered early, and may still want the rest of the upload.
      request.socket.once('close', drop);
      this.#outgoing.once('close', () => request.socket.off('close', drop));
    }
  };

  readonly #timedOut = (): void => {
    const { timeout } = this.#target;
    this.#fail('TIMEOUT', `did not answer in ${timeout} ms; allow more with Backdial-Timeout`);
  };

  // This runs before Node takes the loss of the stream for the end of a body that has no length.
  readonly #broke = (cause: unknown): void => {
    if (this.#answer?.complete) return;
    if (cause instanceof BackdialError) this.#abandon(cause);
    else if (systemCode(cause)?.startsWith('HPE_')) this.#malformed(cause);
    else this.#fail('STREAM_RESET', 'closed the connection without an answer');
  };

  #malformed(cause: unknown): void {
    this.#fail('PROTOCOL_ERROR', `did not answer in valid HTTP/1.1: ${messageOf(cause)}`);
  }

  #fail(code: BackdialError['code'], what: string): void {
    this.#abandon(new BackdialError(code, `the service ${quote(this.#target.service)} ${what}`));
  }

  #abandon(error: BackdialError): void {
    if (this.#settled) return;
    this.#settled = true;
    this.#outgoing.destroy();
    this.#stream.destroy();
    // A reset, since a plain close is how a whole body ends for an HTTP/1.0 client.
    if (this.#downstream.response.headersSent) abortConnection(this.#downstream.request.socket);
    else this.#events.failed(error);
  }

  /** Node's parser takes some things that its writer throws on. */
  #guarded<A extends unknown[]>(step: (...args: A) => void): (...args: A) => void {
    return (...args) => {
      try {
        if (!this.#settled) step(...args);
      } catch (error) {
        this.#malformed(error);
      }
    };
  }
}
