// What this folder assumes about undocumented parts of Node. Each assumption has a test in
// test/dialer/internals.test.js.
import type { Agent, ClientRequestArgs } from 'node:http';
import type { Duplex } from 'node:stream';
import { warnOfChangedInternals } from '../base/changed-internals.js';
import { isObject } from '../base/options.js';

/**
 * Makes `placeholder` count towards an agent's `maxSockets`, and returns the function that removes
 * it. It assumes that the agent counts the arrays in `agent.sockets`, and that we may change them.
 */
export function countAsSocket(
  agent: Agent,
  options: ClientRequestArgs,
  placeholder: Duplex,
): () => void {
  const sockets: unknown = agent.sockets;
  const name = agent.getName(options);
  // A getter could return a copy, and changing that would have no effect.
  const writable = isObject(sockets) && sockets === agent.sockets && Object.isExtensible(sockets);
  const inUse = writable ? (sockets[name] ??= []) : undefined;
  if (!Array.isArray(inUse) || !Object.isExtensible(inUse)) {
    const finding = 'the sockets of an http.Agent cannot be changed';
    warnOfChangedInternals(finding, 'httpAgent() may exceed maxSockets');
    return () => undefined;
  }
  inUse.push(placeholder);
  return () => void inUse.splice(inUse.indexOf(placeholder), 1);
}
