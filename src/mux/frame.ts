import { BackdialError, type ErrorCode } from '../base/errors.js';

export const HEADER_SIZE = 12;
/** The credit with which every stream starts, in each direction. */
export const INITIAL_WINDOW = 256 * 1024;
export const MAX_UINT32 = 0xffff_ffff;

export const DATA = 0;
export const WINDOW_UPDATE = 1;
export const PING = 2;
export const GO_AWAY = 3;

export const SYN = 1;
export const ACK = 2;
export const FIN = 4;
export const RST = 8;

export const GO_AWAY_NORMAL = 0;
export const GO_AWAY_PROTOCOL_ERROR = 1;

export function writeHeader(
  target: Buffer,
  at: number,
  type: number,
  flags: number,
  id: number,
  length: number,
): void {
  target[at] = 0;
  target[at + 1] = type;
  target[at + 2] = 0;
  target[at + 3] = flags;
  writeUint32(target, at + 4, id);
  writeUint32(target, at + 8, length);
}

// Reads a big-endian number. Buffer's own methods check their range on every call, which measurably
// slows small calls.
export function readUint32(source: Buffer, at: number): number {
  const high = ((source[at] as number) << 24) | ((source[at + 1] as number) << 16);
  return (high | ((source[at + 2] as number) << 8) | (source[at + 3] as number)) >>> 0;
}

export function writeUint32(target: Buffer, at: number, value: number): void {
  target[at] = value >>> 24;
  target[at + 1] = value >>> 16;
  target[at + 2] = value >>> 8;
  target[at + 3] = value;
}

export function protocolError(what: string): BackdialError {
  return new BackdialError('PROTOCOL_ERROR', `the peer broke the protocol: ${what}`);
}

/**
 * The reasons for a reset. On an extended link, the length field of a window update with the RST
 * flag is an index into this list.
 */
const RESET_REASONS: readonly (readonly [ErrorCode, string])[] = [
  ['STREAM_RESET', 'the other end reset the stream'],
  ['LINK_CLOSED', 'a link that carried the stream has closed'],
  ['TIMEOUT', 'the other end stopped waiting'],
  ['ABORTED', 'the other end cancelled'],
  ['LIMIT_EXCEEDED', 'the other end reset the stream, having reached one of its limits'],
  ['UNSUPPORTED', 'the other end takes no raw streams: name a service, or give it onStream'],
  ['PROTOCOL_ERROR', 'the other end could not read what the stream carried'],
];

export function resetReason(code: ErrorCode): number {
  const index = RESET_REASONS.findIndex(([known]) => known === code);
  return Math.max(index, 0);
}

export function resetError(reason: number): BackdialError {
  const known = RESET_REASONS[reason];
  return known ? new BackdialError(...known) : resetError(0);
}
