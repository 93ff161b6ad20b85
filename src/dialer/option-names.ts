// The option names of operations. Any other option causes a warning. Those of `dial` and `fetch` are
// in dialer.ts, beside their types.
import { isObject } from '../base/options.js';
import { closest } from '../base/spelling.js';
import { HTTP_AGENT_OPTIONS, type OptionNames, WAIT_OPTIONS } from '../base/unknown-options.js';
import type { BroadcastOptions } from './broadcast.js';
import type { CommandDefinition } from './commands.js';
import type { CallOptions } from './route.js';

export const CALL: OptionNames<CallOptions> = { ...WAIT_OPTIONS, wait: true, declaredTime: true };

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
  duplex: true,
  terminal: true,
  confirmsStart: true,
  description: true,
  input: true,
  contentType: true,
  timeout: true,
  concurrency: true,
};

/**
 * The keys allowed in a command's definition. A handler that uses `this` may keep its state there,
 * so for such a handler only a key that looks like a misspelt option is unknown.
 */
export function optionsOfCommand(definition: unknown): Record<string, true> {
  if (!isObject(definition)) return COMMAND;
  if (!/\bthis\b/.test(String([definition.run, definition.duplex]))) return COMMAND;
  const unset = Object.keys(COMMAND).filter((name) => !(name in definition));
  const state = Object.keys(definition).filter((key) => !closest(key, unset));
  return { ...COMMAND, ...Object.fromEntries(state.map((key) => [key, true])) };
}
