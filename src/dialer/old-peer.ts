import { BackdialError, hasCode } from '../base/errors.js';

/**
 * Says which `end` to upgrade, if `error` is an older peer's answer to an unknown type of stream.
 * `task` is what that end cannot do, as in "carry UDP".
 */
export function explainOldPeer(error: unknown, end: string, task: string): unknown {
  if (!hasCode(error, 'UNSUPPORTED') || !error.message.includes('not known here')) return error;
  const message = `${end} is too old to ${task}; upgrade it`;
  return new BackdialError('UNSUPPORTED', message, { cause: error });
}
