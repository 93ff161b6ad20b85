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
import { demandsHttps } from './https-service.js';
import type { Target } from './target.js';
import { requestHeaders, requestTrailers } from './to-device.js';

const ANSWER_HEADER_BYTES = 64 * 1024;

/** The client's side of a proxied request. */
export interface Downstream {
  request: http.IncomingMessage;
  response: http.ServerResponse;
  /** Whether the client asks to switch protocols. */
  upgrade: boolean;
  /** Counts the memory that the request and its response use. */
  reservation: MemoryReservation;
}

export interface ProxyRequestEvents {
  /** The request failed before any part of the response was sent to the client. */
  failed(error: BackdialError): void;
  /** The stream can carry another request. */
  freed(keepAlive: unknown): void;
}

function writeHead(socket: Duplex, status: number, fields: Fields): void {
  const lines = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  socket.write(`HTTP/1.1 ${status} ${http.STATUS_CODES[status] ?? ''}\r\n${lines}\r\n`, 'latin1');
}

/** Proxies one HTTP request to a service on a device, and its response back to the client. */
export class ProxyRequest {
  readonly #downstream: Downstream;
  readonly #target: Target;
  readonly #stream: MuxStream;
  readonly #events: ProxyRequestEvents;
  readonly #outgoing: http.ClientRequest;
  #answer: http.IncomingMessage | undefined;
  /** Set when the request has failed, or the client has been joined to the stream by an upgrade. */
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
    // A stream that has already failed would close before the request listens to it, and the
    // request would wait forever.
    if (this.#stream.errored) {
      this.#broke(this.#stream.errored);
      return;
    }
    const { request, upgrade, reservation } = this.#downstream;
    const outgoing = this.#outgoing;
    reservation.onEvict((error) => this.#abandon(error));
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
    // Skip interim responses if the client is not reading, or a service could queue them without
    // limit.
    if (request.httpVersion === '1.0' || request.socket.writableNeedDrain) return;
    if (interim.statusCode === 100) {
      response.writeContinue();
    } else if (interim.statusCode > 101 && !this.#target.outside.proxied) {
      // Other interim responses are not sent through a proxy, because nginx treats them as final.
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
    // Validate everything before setting any header, so that an error response contains nothing
    // from the device.
    http.validateHeaderValue('status line', statusMessage);
    const bodyless = request.method === 'HEAD' || statusCode === 204 || statusCode === 304;
    const chunked = coding !== undefined && !bodyless && request.httpVersion !== '1.0';
    const fields = answerHeaders(answer, this.#target);
    if (demandsHttps(request, answer, fields, this.#target)) {
      const remedy = 'expose its https:// address on the device';
      this.#fail('SERVICE_UNREACHABLE', `redirects to HTTPS; ${remedy}`, { tls: 'required' });
      return;
    }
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

  // Close our side when the service closes its side. Otherwise Node destroys the half-open stream,
  // which sends a reset.
  readonly #ended = (): void => void this.#stream.end();

  readonly #clientDone = (): void => {
    const { request, response } = this.#downstream;
    const drop = (): void => void this.#outgoing.destroy();
    if (!response.writableFinished || request.socket.destroyed || this.#settled) {
      this.#settled = true;
      drop();
    } else if (!this.#outgoing.destroyed && !this.#outgoing.writableFinished) {
      // The service has answered early, and may still need the rest of the upload.
      request.socket.once('close', drop);
      this.#outgoing.once('close', () => request.socket.off('close', drop));
    }
  };

  readonly #timedOut = (): void => {
    const { timeout } = this.#target;
    this.#fail('TIMEOUT', `did not answer in ${timeout} ms; allow more with Backdial-Timeout`);
  };

  // Handles a broken stream. It runs before Node can mistake the break for the normal end of a body
  // that has no length.
  readonly #broke = (cause: unknown): void => {
    if (this.#answer?.complete) return;
    if (cause instanceof BackdialError) this.#abandon(cause);
    else if (systemCode(cause)?.startsWith('HPE_')) this.#malformed(cause);
    else
      this.#fail(
        'STREAM_RESET',
        'closed the connection without an answer; if it speaks HTTPS, expose it as https://',
      );
  };

  #malformed(cause: unknown): void {
    this.#fail('PROTOCOL_ERROR', `did not answer in valid HTTP/1.1: ${messageOf(cause)}`);
  }

  #fail(code: BackdialError['code'], what: string, details?: object): void {
    const message = `the service ${quote(this.#target.service)} ${what}`;
    this.#abandon(new BackdialError(code, message, { details }));
  }

  #abandon(error: BackdialError): void {
    if (this.#settled) return;
    this.#settled = true;
    this.#outgoing.destroy();
    this.#stream.destroy();
    // Reset the connection, because an HTTP/1.0 client would take a normal close as a complete
    // body.
    if (this.#downstream.response.headersSent) abortConnection(this.#downstream.request.socket);
    else this.#events.failed(error);
  }

  /**
   * Wraps a step so that an exception fails only this request. Node's HTTP parser accepts some
   * input that its writer throws on.
   */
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
