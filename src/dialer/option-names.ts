// The options that each operation knows, for the warning about any other.
import { isObject } from '../base/options.js';
import { closest } from '../base/spelling.js';
import { HTTP_AGENT_OPTIONS, type OptionNames, WAIT_OPTIONS } from '../base/unknown-options.js';
import type { BroadcastOptions } from './broadcast.js';
import type { CommandDefinition } from './commands.js';
import type { DialOptions, FetchOptions } from './dialer.js';
import type { CallOptions } from './route.js';

export const CALL: OptionNames<CallOptions> = { ...WAIT_OPTIONS, wait: true, declaredTime: true };

export const DIAL: OptionNames<DialOptions> = { ...CALL, service: true, allowHalfOpen: true };

/** Node's own fetch demands `duplex` with a stream for a body, so callers give it from habit. */
export const FETCH: OptionNames<FetchOptions> & { duplex: true } = {
  ...CALL,
  service: true,
  method: true,
  headers: true,
  body: true,
  duplex: true,
};

export const HTTP_AGENT: Record<string, true> = {
  ...HTTP_AGENT_OPTIONS,
  service: true,
  wait: true,
};

export const BROADCAST: OptionNames<BroadcastOptions> & { ids: true } = {
  ...CALL,
  tags: true,
  ids: true,
  concurrency: true,
  onResult: true,
};

const COMMAND: OptionNames<CommandDefinition> = {
  run: true,
  description: true,
  input: true,
  contentType: true,
  timeout: true,
  concurrency: true,
};

/** A handler that uses `this` keeps its state beside its options, so only a near miss is unknown. */
export function optionsOfCommand(definition: unknown): Record<string, true> {
  if (!isObject(definition) || !/\bthis\b/.test(String(definition.run))) return COMMAND;
  const unset = Object.keys(COMMAND).filter((name) => !(name in definition));
  const state = Object.keys(definition).filter((key) => !closest(key, unset));
  return { ...COMMAND, ...Object.fromEntries(state.map((key) => [key, true])) };
}
