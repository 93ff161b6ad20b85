import type { Agent } from '../../agent/agent.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Identity } from './identity.js';

/** Logs an exception from a user's handler, with the name of the command if it is known. */
export function logFailure(log: Log, error: unknown, command?: string): void {
  log.error('a handler failed', { command, reason: messageOf(error) });
  if (error instanceof Error) log.debug('where it failed', { stack: error.stack });
}

/**
 * Logs the events of the link, and passes them to `identity`. Returns a function that waits until
 * `identity` has finished saving.
 */
export function followLink(agent: Agent, identity: Identity, log: Log): () => Promise<void> {
  // "connected" is logged only after the identity is on disk, so that it is then safe to cut the
  // power. Later lines wait too, to stay in order.
  let latest = Promise.resolve();
  const inOrder = (step: () => void | Promise<void>): void => void (latest = latest.then(step));
  agent
    .on('connect', ({ url }) => {
      inOrder(() => identity.linked());
      inOrder(() => log.info('connected', { id: identity.id, url }));
    })
    .on('disconnect', ({ code, message }) => {
      inOrder(() => log.info('disconnected', { code, reason: message }));
    })
    .on('suspend', ({ message }) => inOrder(() => log.info('suspended', { reason: message })))
    .on('resume', () => inOrder(() => log.info('resumed')))
    .on('retry', ({ attempt, delay, error }) => {
      identity.failed(error);
      const fields = { attempt, delay, code: error.code, reason: error.message };
      inOrder(() => log.warn('redialling', fields));
    });
  return () => latest;
}
