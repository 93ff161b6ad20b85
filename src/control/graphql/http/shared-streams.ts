// The single connection mode of graphql-sse. PUT reserves an event stream, and GET opens it. POST
// starts an operation on that stream, and DELETE stops one.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { TOKEN_HEADER_KEY, TOKEN_QUERY_KEY } from 'graphql-sse';
import { BackdialError } from '../../../base/errors.js';
import { MAX_DELAY } from '../../../base/options.js';
import { send } from '../../api/answers.js';
import { SSE_TYPE } from '../../api/endpoint.js';
import type { ControlContext } from '../../context.js';
import { searchOf } from '../../http/request-url.js';
import { WrongRequest } from '../../http/send-error.js';
import type { Operator } from '../../operator/operator.js';
import type { Planner } from '../plan/planner.js';
import type { RequestContext } from './request-context.js';
import { SharedStream, noSuchStream } from './shared-stream.js';

function keyOf(request: IncomingMessage): string | undefined {
  const key = request.headers[TOKEN_HEADER_KEY] ?? searchOf(request.url).get(TOKEN_QUERY_KEY);
  return key?.toString();
}

interface ReservedStream {
  /** The id of the token that reserved the stream. No other token may use it. */
  owner: string;
  expiry: NodeJS.Timeout;
  stream?: SharedStream;
}

/** Tracks the reserved and open event streams, and routes each request to its stream. */
export class SharedStreams {
  readonly #control: ControlContext;
  readonly #planner: Planner;
  readonly #byKey = new Map<string, ReservedStream>();
  readonly #unopened = new Set<string>();

  constructor(control: ControlContext, planner: Planner) {
    this.#control = control;
    this.#planner = planner;
  }

  wants(request: IncomingMessage): boolean {
    return request.method === 'PUT' || keyOf(request) !== undefined;
  }

  async serve(context: RequestContext): Promise<void> {
    const { request, response, operator } = context;
    if (request.method === 'PUT') {
      send(response, 201, 'text/plain; charset=utf-8', this.#reserve(operator));
      return;
    }
    const key = keyOf(request) ?? '';
    const reserved = this.#byKey.get(key);
    if (reserved?.owner !== operator.token.id) throw noSuchStream();
    const { stream } = reserved;
    const opens = request.headers.accept?.includes(SSE_TYPE) === true;
    if (opens && stream) throw new BackdialError('CONFLICT', 'the event stream is already open');
    if (opens) await this.#open(key, reserved, context);
    else if (!stream) throw new BackdialError('CONFLICT', 'open the event stream first, with GET');
    else if (request.method === 'POST') await stream.start(context);
    else if (request.method === 'DELETE') await stream.stop(context);
    else throw new WrongRequest(405, 'an operation starts with POST', 'POST, DELETE');
  }

  #reserve({ token, route: { limits } }: Operator): string {
    if (this.#unopened.size >= limits.graphqlLogins) this.#forget(this.#chooseEviction());
    const key = randomUUID();
    const timeout = Math.min(limits.graphqlLoginTimeout, MAX_DELAY);
    const expiry = setTimeout(() => this.#forget(key), timeout).unref();
    this.#byKey.set(key, { owner: token.id, expiry });
    this.#unopened.add(key);
    return key;
  }

  /**
   * Picks the unopened stream to evict: the oldest one of the token that has the most. One token
   * therefore cannot evict the streams of another that has fewer.
   */
  #chooseEviction(): string {
    const byOwner = new Map<string | undefined, string[]>();
    let most: string[] = [];
    for (const key of this.#unopened) {
      const owner = this.#byKey.get(key)?.owner;
      const keys = byOwner.get(owner) ?? [];
      byOwner.set(owner, keys);
      if (keys.push(key) > most.length) most = keys;
    }
    return most[0] ?? '';
  }

  async #open(key: string, reserved: ReservedStream, context: RequestContext): Promise<void> {
    clearTimeout(reserved.expiry);
    this.#unopened.delete(key);
    reserved.stream = new SharedStream(this.#control, this.#planner, context);
    await reserved.stream.carry(context.operator).finally(() => this.#forget(key));
  }

  #forget(key: string): void {
    clearTimeout(this.#byKey.get(key)?.expiry);
    this.#byKey.delete(key);
    this.#unopened.delete(key);
  }
}
