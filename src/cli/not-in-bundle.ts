import type { Subcommand } from './subcommand.js';
import { usageError } from './usage-error.js';

/** In backdial-agent.mjs, this takes the place of each subcommand that was left out. */
export const subcommand: Subcommand = (command) => {
  throw usageError(
    `backdial-agent.mjs has only "agent" and "service"; for "${command.name()}", use the backdial executable or the npm package`,
  );
};
