import { within } from '../../base/deadline.js';
import { BackdialError, hasCode } from '../../base/errors.js';
import { clip } from '../../base/text.js';
import { ClientCall } from '../../dialer/client-call.js';
import type { Route } from '../../dialer/route.js';
import type { EncodedValue } from '../../protocol/value.js';
import { jsonSize } from '../../protocol/weight.js';
import type { AgentLink } from '../../server/agent-link.js';
import { rootOf } from '../operator/outcome.js';
import type { RunState } from './entries.js';
import type { Run } from './job.js';

/** How long a device gets to confirm that it was told to stop a run. */
const CONFIRM_TIMEOUT = 5000;
/** The most characters of an error's message that are kept. */
const MESSAGE_LENGTH = 1000;

/** How a run ended. `queued` means that nothing was sent. */
export interface Ending {
  state: RunState;
  /** The outcome as JSON text. */
  detail?: string;
}

export function errorDetail(error: Pick<BackdialError, 'code' | 'message' | 'details'>): string {
  const { code, message, details } = error;
  return JSON.stringify({ error: { code, message: clip(message, MESSAGE_LENGTH), details } });
}

function succeeded(result: unknown, contentType: string | undefined, limit: number): Ending {
  const isBytes = Buffer.isBuffer(result);
  // `jsonSize` is only an estimate. It avoids making a large text that is then thrown away.
  const text = isBytes || jsonSize(result) > 8 * limit ? undefined : JSON.stringify(result ?? null);
  const size = isBytes ? result.length : text === undefined ? Infinity : Buffer.byteLength(text);
  if (size > limit) {
    const message = `the command succeeded, but its result is over ${limit} bytes and was not kept (limits.jobResultBytes)`;
    return { state: 'succeeded', detail: errorDetail({ code: 'LIMIT_EXCEEDED', message }) };
  }
  const detail = isBytes
    ? JSON.stringify({ bytes: result.toString('base64'), contentType })
    : `{"result":${text ?? 'null'}}`;
  return { state: 'succeeded', detail };
}

/**
 * Whether it is certain that a run did not deliver a result. If the server ended the run, that is
 * so only if the device still answers on the same link. Otherwise the result may have been lost.
 */
async function surelyFailed(error: BackdialError, link: AgentLink): Promise<boolean> {
  if (hasCode(error, 'COMMAND_FAILED', 'INVALID_INPUT', 'UNKNOWN_COMMAND', 'UNSUPPORTED')) {
    return true;
  }
  if (!hasCode(error, 'TIMEOUT', 'ABORTED', 'LIMIT_EXCEEDED', 'UNAUTHORIZED', 'FORBIDDEN')) {
    return false;
  }
  try {
    await within('the ping', undefined, CONFIRM_TIMEOUT, (deadline) =>
      link.ping(link.info.id, deadline),
    );
    return true;
  } catch {
    return false;
  }
}

/** Sends one run to its device, and calls `done` once with how it ended. */
export function callRun(
  { job, device }: Run,
  link: AgentLink,
  through: Route,
  input: EncodedValue,
  done: (ending: Ending) => void,
): ClientCall {
  const { limits } = through;
  const { command: name, timeout } = job.definition;
  let sent = false;
  const route: Route = {
    limits,
    ping: (...args) => through.ping(...args),
    open(...args) {
      const opened = through.open(...args);
      if (opened instanceof Promise) return opened.then((late) => ((sent = true), late));
      sent = true;
      return opened;
    },
  };
  const failed = async (cause: BackdialError): Promise<Ending> => {
    if (!sent && !hasCode(cause, 'UNSUPPORTED')) return { state: 'queued' };
    const error = rootOf(cause);
    const state = (await surelyFailed(error, link)) ? 'failed' : 'unknown';
    const whole = jsonSize(error.details) <= limits.jobResultBytes;
    return {
      state,
      detail: errorDetail(whole ? error : { ...error.toJSON(), details: undefined }),
    };
  };
  const preface = { type: 'command', name } as const;
  const options = { timeout, declaredTime: true };
  return new ClientCall(
    { route, id: device, preface, input: undefined, encoded: input, options },
    {
      result: (result, type) => done(succeeded(result, type, limits.jobResultBytes)),
      failed: (error) => void failed(error).then(done),
    },
  );
}
