import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { isObject } from '../base/options.js';
import { quote } from '../base/text.js';
import type { Channel } from '../mux/channel.js';
import { protocolError } from '../mux/frame.js';
import { parseJson } from './json.js';
import {
  PREFACE,
  RecordReader,
  checkSize,
  encodeRecord,
  refuse,
  unexpectedRecord,
} from './records.js';

const TYPES = ['raw', 'command', 'service', 'describe', 'ping'] as const;

/**
 * The service name that also stands for raw streams, which have no name of their own. With it, an
 * agent of the Go package wslis can be reached wherever a service has to be named.
 */
export const RAW_SERVICE = 'raw';

/** What a stream on an extended link is for. It is the stream's first record. */
export interface Preface {
  readonly type: (typeof TYPES)[number];
  /** The command or the service. */
  readonly name?: string;
  /** Milliseconds for which the opener will still wait. */
  readonly timeout?: number;
  /** Whether the opener can take a stream of results. */
  readonly stream?: boolean;
  /** The same for all streams of one token, so that a device can tell who fills its buffers. */
  readonly caller?: string;
  /** To a relay: the agent to reach. */
  readonly agent?: string;
  /** To a relay: milliseconds to wait for that agent, if it is offline. */
  readonly wait?: number;
}

// A busy link repeats one preface, whose JSON costs as much as a small command's input does. So
// the last one is remembered in each direction.
let lastEncoded: { preface: Preface; record: Buffer } | undefined;
let lastDecoded: { preface: Preface; json: string; limits: Limits } | undefined;

function isSame(a: Preface, b: Preface): boolean {
  const sameWork = a.type === b.type && a.name === b.name && a.stream === b.stream;
  const sameCaller = a.caller === b.caller;
  return (
    sameWork && sameCaller && a.timeout === b.timeout && a.agent === b.agent && a.wait === b.wait
  );
}

/** The record may be shared with other streams, so it must not be changed. */
export function encodePreface(preface: Preface): Buffer {
  if (!lastEncoded || !isSame(lastEncoded.preface, preface)) {
    lastEncoded = { preface, record: encodeRecord(PREFACE, JSON.stringify(preface)) };
  }
  return lastEncoded.record;
}

function isDuration(value: unknown): value is number | undefined {
  return value === undefined || (typeof value === 'number' && value >= 0);
}

function isText(value: unknown): value is string | undefined {
  return value === undefined || typeof value === 'string';
}

/** Checks the known fields, and drops the rest. */
function toPreface(value: unknown): Preface {
  if (!isObject(value) || typeof value.type !== 'string') {
    throw protocolError('its preface has no type');
  }
  const { name, timeout, agent, wait } = value;
  const type = value.type as Preface['type'];
  if (!TYPES.includes(type)) {
    throw new BackdialError('UNSUPPORTED', `streams of type ${quote(type)} are not known here`);
  }
  const needsName = type === 'command' || type === 'service';
  if (!isText(name) || (needsName && name === undefined)) {
    throw protocolError('its preface has no name');
  }
  if (!isText(agent) || !isDuration(timeout) || !isDuration(wait)) {
    throw protocolError('its preface has a field of the wrong type');
  }
  const caller = isText(value.caller) ? value.caller : undefined;
  return { type, name, timeout, stream: value.stream === true, caller, agent, wait };
}

function decodePreface(bytes: Buffer, start: number, end: number, limits: Limits): Preface {
  const json = bytes.toString('latin1', start, end);
  if (lastDecoded?.json !== json || lastDecoded.limits !== limits) {
    const preface = toPreface(parseJson(bytes, limits, 'PROTOCOL_ERROR', start, end));
    lastDecoded = { preface, json, limits };
  }
  return lastDecoded.preface;
}

/** Takes a stream whose preface has been read. What it throws is sent as the answer. */
export type PrefaceHandler = (preface: Preface, channel: Channel) => void;

/** Reads the preface of a stream that the peer opened, and hands the stream on. */
export class PrefaceReader extends RecordReader {
  readonly #limits: Limits;
  readonly #handler: PrefaceHandler;

  constructor(channel: Channel, limits: Limits, handler: PrefaceHandler) {
    super(channel);
    this.#limits = limits;
    this.#handler = handler;
  }

  protected expect(type: number, length: number): void {
    if (type !== PREFACE) throw unexpectedRecord(type);
    checkSize('the preface', length, this.#limits.prefaceBytes, 'prefaceBytes');
  }

  protected record(_type: number, bytes: Buffer, start: number, end: number): void {
    const preface = decodePreface(bytes, start, end, this.#limits);
    this.channel.read(undefined);
    this.channel.caller = preface.caller;
    this.#handler(preface, this.channel);
  }

  protected reject(error: BackdialError): void {
    refuse(this.channel, error);
  }

  end(): void {
    this.reject(protocolError('it ended a stream before its preface'));
  }

  fail(): void {
    // Nothing has started yet.
  }
}
