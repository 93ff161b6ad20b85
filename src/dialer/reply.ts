import type { Deadline } from '../base/deadline.js';
import { type BackdialError, errorFromBody } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { isObject } from '../base/options.js';
import type { Channel } from '../mux/channel.js';
import { protocolError } from '../mux/frame.js';
import { parseJson } from '../protocol/json.js';
import * as records from '../protocol/records.js';
import type { AgentChannel } from './route.js';

/**
 * Reads the reply on a stream to an agent. It handles failure records, and the answer of a relay,
 * which comes first and says whether the agent was reached.
 */
export abstract class ReplyReader extends records.RecordReader {
  protected readonly limits: Limits;
  #awaitingRelay: boolean;

  constructor({ channel, relayed }: AgentChannel, limits: Limits) {
    super(channel);
    this.limits = limits;
    this.#awaitingRelay = relayed;
  }

  protected abstract expectReply(type: number, length: number): void;
  protected abstract reply(type: number, bytes: Buffer, start: number, end: number): void;

  protected routed(): void {
    // The agent's own records follow.
  }

  end(): void {
    this.reject(protocolError('it ended the stream before its answer was whole'));
  }

  protected expect(type: number, length: number): void {
    if (type === records.FAILURE) records.checkSize('the error', length, records.MAX_FAILURE);
    else if (!this.#awaitingRelay) this.expectReply(type, length);
    else if (type !== records.ROUTED || length > 0) throw records.unexpectedRecord(type);
  }

  protected record(type: number, bytes: Buffer, start: number, end: number): void {
    if (type === records.FAILURE) {
      const body = parseJson(bytes, this.limits, 'PROTOCOL_ERROR', start, end);
      this.channel.close();
      this.fail(
        this.#awaitingRelay
          ? errorFromBody(body, 'INTERNAL')
          : errorFromBody(body, 'COMMAND_FAILED', records.AGENT_CODES),
      );
    } else if (this.#awaitingRelay) {
      this.#awaitingRelay = false;
      this.routed();
    } else {
      this.reply(type, bytes, start, end);
    }
  }

  protected reject(error: BackdialError): void {
    this.channel.read(undefined);
    this.channel.reset(error);
    this.fail(error);
  }
}

class Confirmation extends ReplyReader {
  readonly #opened: AgentChannel;
  readonly #until: 'routed' | 'ready';
  readonly #settle: (error?: BackdialError) => void;

  constructor(
    opened: AgentChannel,
    limits: Limits,
    until: 'routed' | 'ready',
    settle: (error?: BackdialError) => void,
  ) {
    super(opened, limits);
    this.#opened = opened;
    this.#until = until;
    this.#settle = settle;
  }

  fail(error: BackdialError): void {
    this.#settle(error);
  }

  protected override routed(): void {
    if (this.#until === 'routed') this.#confirmed();
  }

  protected expectReply(type: number, length: number): void {
    if (type !== records.READY) throw records.unexpectedRecord(type);
    records.checkSize('the confirmation', length, this.limits.prefaceBytes, 'prefaceBytes');
  }

  protected reply(_type: number, bytes: Buffer, start: number, end: number): void {
    const body = end > start && parseJson(bytes, this.limits, 'PROTOCOL_ERROR', start, end);
    if (isObject(body)) this.#opened.tls = body.tls === true;
    this.#confirmed();
  }

  #confirmed(): void {
    this.channel.read(undefined);
    this.#settle();
  }
}

/** Waits until a relay has `routed` the stream, or until the agent has its service `ready`. */
export function confirm(
  opened: AgentChannel,
  until: 'routed' | 'ready',
  limits: Limits,
  deadline: Deadline,
): Promise<Channel> {
  const { channel } = opened;
  if (until === 'routed' && !opened.relayed && !deadline.error) return Promise.resolve(channel);
  return new Promise((resolve, reject) => {
    deadline.onExpiry((error) => {
      reject(error);
      channel.reset(error);
    });
    channel.read(
      new Confirmation(opened, limits, until, (error) => {
        if (error) reject(error);
        else resolve(channel);
      }),
    );
  });
}
