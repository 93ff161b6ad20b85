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

const TYPES = [
  'raw',
  'command',
  'service',
  'datagram',
  'describe',
  'ping',
  'duplex',
  'files',
] as const;
const UNNAMED: unknown[] = ['raw', 'describe', 'ping'];

/**
 * The service name that also stands for raw streams, which have no name of their own. With it, an
 * agent of the Go package wslis can be reached wherever a service has to be named.
 */
export const RAW_SERVICE = 'raw';

/** What a stream on an extended link is for. It is the stream's first record. */
export interface Preface {
  readonly type: (typeof TYPES)[number];
  /** The command, the service or the folder. */
  readonly name?: string;
  /** What to do in a folder, and where. They are here so that a relay can audit them. */
  readonly operation?: string;
  readonly path?: string;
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
  /** The age of the link when a command with a timeout was sent, in milliseconds. */
  readonly at?: number;
}

/** Whether a stream of this type runs one of the device's commands. */
export function runsCommand(type: unknown): boolean {
  return type === 'command' || type === 'duplex';
}

/** The fields that the opener of each link sets anew. A relay passes all the others on. */
export type Hop = Pick<Preface, 'timeout' | 'agent' | 'wait' | 'at'>;

type FieldReader<T> = (value: unknown) => T;

function optional<T>(isValid: (value: unknown) => value is T): FieldReader<T | undefined> {
  return (value) => {
    if (value === undefined || isValid(value)) return value;
    throw protocolError('its preface has a field of the wrong type');
  };
}

function readType(value: unknown): Preface['type'] {
  if (typeof value !== 'string') throw protocolError('its preface has no type');
  const type = TYPES.find((known) => known === value);
  if (type) return type;
  throw new BackdialError('UNSUPPORTED', `streams of type ${quote(value)} are not known here`);
}

const text = optional((value) => typeof value === 'string');
const duration = optional((value): value is number => typeof value === 'number' && value >= 0);

/** How each field is read. The compiler demands every field here, and in `encodePreface`. */
export const FIELDS: { [Name in keyof Required<Preface>]: FieldReader<Preface[Name]> } = {
  type: readType,
  name: text,
  operation: text,
  path: text,
  timeout: duration,
  stream: (value) => value === true,
  caller: (value) => (typeof value === 'string' ? value : undefined),
  agent: text,
  wait: duration,
  at: duration,
};

type AllFields = Record<keyof Preface, unknown>;

// A busy link repeats one preface, whose JSON costs as much as a small command's input does. So
// the last one is remembered in each direction.
let lastEncoded: { fields: AllFields; record: Buffer } | undefined;
let lastDecoded: { preface: Preface; json: string; limits: Limits } | undefined;

function isSame(a: Record<string, unknown>, b: Record<string, unknown>): boolean {
  for (const name in a) if (a[name] !== b[name]) return false;
  return true;
}

/** Encodes a preface for one link. The record may be shared with other streams, so never change it. */
export function encodePreface(preface: Preface, hop: Hop): Buffer {
  const { type, name, operation, path, stream, caller } = preface;
  const { timeout, agent, wait, at } = hop;
  const fields: AllFields = {
    type,
    name,
    operation,
    path,
    timeout,
    stream: stream || undefined,
    caller,
    agent,
    wait,
    at,
  };
  if (!lastEncoded || !isSame(fields, lastEncoded.fields)) {
    lastEncoded = { fields, record: encodeRecord(PREFACE, JSON.stringify(fields)) };
  }
  return lastEncoded.record;
}

/** Checks the known fields, and drops the rest. */
function toPreface(value: unknown): Preface {
  const given = isObject(value) ? value : {};
  const fields: Record<string, unknown> = {};
  for (const [name, read] of Object.entries(FIELDS)) fields[name] = read(given[name]);
  if (fields.name === undefined && !UNNAMED.includes(fields.type)) {
    throw protocolError('its preface has no name');
  }
  return fields as unknown as Preface;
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
