// Runs the installed program as the service's account, to find faults while somebody is watching.
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { attempt } from '../../base/attempt.js';
import { usageError } from '../usage-error.js';
import { startAs } from './account.js';
import type { Owner } from './changes.js';
import type { Service } from './init-system.js';

/** How long, and for how many attempts, an install waits for the agent's first link. */
const LINK_TIMEOUT = 20_000;
const ATTEMPTS = 3;

interface LogLine {
  message?: string;
  id?: string;
  code?: string;
  reason?: string;
}

/** Runs the service's command with more words. Resolves with its complaint, if it failed. */
async function runService(
  { command, state }: Service,
  account: Owner | undefined,
  words: string[],
  signal: AbortSignal,
  onLog?: (line: LogLine) => void,
): Promise<string | undefined> {
  const logging = ['--log-level', 'info', '--log-format', 'json'];
  const child = startAs(account, state, [...command, ...words, ...logging]);
  const stop = (): void => void child.kill();
  signal.addEventListener('abort', stop);
  const complaints: string[] = [];
  createInterface(child.stderr).on('line', (text) => {
    const line = text.startsWith('{') ? attempt(() => JSON.parse(text) as LogLine) : undefined;
    if (line) onLog?.(line);
    else complaints.push(text.replace(/^backdial: /, ''));
  });
  const [code] = (await once(child, 'close')) as [number | null];
  signal.removeEventListener('abort', stop);
  return code === 0 ? undefined : complaints.slice(-10).join('\n') || 'it ended with no message';
}

export async function checkConfig(
  service: Service,
  account: Owner | undefined,
  signal: AbortSignal,
): Promise<void> {
  const fault = await runService(service, account, ['--check'], signal);
  if (fault) throw usageError(`the ${service.role} cannot run as ${service.user}: ${fault}`);
}

/**
 * Lets the agent enrol, and resolves with a sentence on how that went. It rejects if the server
 * refuses the device. A server that is out of reach is no fault, since the service keeps trying.
 */
export async function tryLink(
  service: Service,
  account: Owner | undefined,
  signal: AbortSignal,
): Promise<string> {
  const done = new AbortController();
  const finish = (): void => done.abort();
  const timer = setTimeout(finish, LINK_TIMEOUT);
  signal.addEventListener('abort', finish);
  const seen: { link?: LogLine; failures: LogLine[] } = { failures: [] };
  const fault = await runService(service, account, [], done.signal, (line) => {
    if (line.message === 'connected') seen.link = line;
    if (line.message === 'redialling') seen.failures.push(line);
    if (!done.signal.aborted && (seen.link || seen.failures.length >= ATTEMPTS)) finish();
  }).finally(() => clearTimeout(timer));
  if (seen.link) return `The server accepted this device as ${seen.link.id ?? ''}`;
  const { code = '', reason = 'it did not answer' } = seen.failures.at(-1) ?? {};
  if (!done.signal.aborted) throw new Error(`the agent cannot connect: ${fault ?? reason}`);
  if (/^(UNAUTHORIZED|FORBIDDEN)$/.test(code)) throw new Error(`the agent was refused: ${reason}`);
  return `The server has not been reached yet, and the service will keep trying: ${reason}`;
}
