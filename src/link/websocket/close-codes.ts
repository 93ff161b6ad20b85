import { BackdialError, type ErrorCode } from '../../base/errors.js';
import { printable } from '../../base/text.js';

const NORMAL = 1000;
const GOING_AWAY = 1001;
/** Stands for a close frame that has no code. It is never sent as a number. */
export const NO_CODE = 1005;
/** The close code for a message that is too large. */
export const TOO_LARGE = 1009;
/** Codes from here up belong to the application, so no proxy sends them. */
const FIRST_OF_OURS = 4000;

/**
 * The close codes that say why a link has ended. The first is for an ordinary link. The second ends
 * a resumable link, where a standard code might come from a proxy and so ends only the connection.
 */
const CLOSE_CODES: readonly (readonly [ErrorCode, ordinary: number, final: number])[] = [
  ['LINK_CLOSED', NORMAL, FIRST_OF_OURS],
  ['REPLACED', 4001, 4001],
  ['UNAUTHORIZED', 4002, 4002],
  ['PROTOCOL_ERROR', 1002, 4003],
  ['LIMIT_EXCEEDED', 1008, 4004],
];
/** Only a server can give these reasons. */
const VERDICTS: readonly ErrorCode[] = ['REPLACED', 'UNAUTHORIZED'];

function statedCode(reason: BackdialError): number | undefined {
  return (reason.details as { closeCode?: number } | undefined)?.closeCode;
}

export function closeCodeFor(reason: BackdialError): number {
  if (statedCode(reason) === TOO_LARGE) return TOO_LARGE;
  return CLOSE_CODES.find(([code]) => code === reason.code)?.[1] ?? NORMAL;
}

export function finalCloseCodeFor(reason: BackdialError): number {
  return CLOSE_CODES.find(([code]) => code === reason.code)?.[2] ?? FIRST_OF_OURS;
}

/** Turns the peer's close frame into an error. */
export function reasonOfClose(closeCode: number, text: string, fromServer: boolean): BackdialError {
  const [stated] = CLOSE_CODES.find((row) => row.includes(closeCode)) ?? [];
  const code = stated && (fromServer || !VERDICTS.includes(stated)) ? stated : 'LINK_CLOSED';
  const message = text ? printable(text) : 'the peer closed the link';
  return new BackdialError(code, message, { details: { closeCode } });
}

/** Whether the peer chose to end the link, and had no complaint. */
export function closedInGoodOrder(reason: BackdialError): boolean {
  return [NORMAL, GOING_AWAY, NO_CODE].includes(statedCode(reason) ?? 0);
}

/** Whether the peer has ended a resumable link for good. */
export function isFinal(reason: BackdialError): boolean {
  return (statedCode(reason) ?? 0) >= FIRST_OF_OURS;
}
