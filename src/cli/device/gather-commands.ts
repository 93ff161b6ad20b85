import { resolveLimits } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { FORM } from '../../base/packaging.js';
import { quote } from '../../base/text.js';
import type { ProcessGroups } from '../../device/process-group.js';
import { programCommand } from '../../device/program.js';
import { shellProgram } from '../../device/shell.js';
import type { Commands } from '../../dialer/commands.js';
import { usageError } from '../usage-error.js';
import type { AgentValues } from './agent-options.js';
import { loadHandlers } from './handler-module.js';

/** Builds the commands that the agent offers, from its programs and its JavaScript modules. */
export async function gatherCommands(
  values: AgentValues,
  groups: ProcessGroups,
  log: Log,
): Promise<Commands> {
  const host = { groups, environment: process.env, ...resolveLimits(values.limits) };
  const commands = new Map<string, Commands[string]>();
  if (values.shell && values.commands?.shell) {
    throw usageError('--shell declares the command "shell", which is already a command; drop one');
  }
  const programs = { ...values.commands, ...(values.shell && { shell: shellProgram() }) };
  for (const [name, spec] of Object.entries(programs)) {
    if (spec.terminal && FORM === 'bundle') {
      const remedy = 'run the executable or the package';
      log.warn(`backdial-agent.mjs cannot give a terminal; ${remedy}`, { command: name });
    }
    commands.set(name, programCommand(spec, host));
    const word = spec.run.find((each) => /^(\|\|?|&&|>>?|<|2>&1)$/.test(each));
    if (word)
      log.warn(`there is no shell, so ${word} is an argument; use sh -c`, { command: name });
  }
  for (const path of values.modules ?? []) {
    for (const [name, handler] of Object.entries(await loadHandlers(path))) {
      if (commands.has(name))
        throw usageError(`${path}: ${quote(name)} is already a command; rename one`);
      commands.set(name, handler);
    }
  }
  return Object.fromEntries(commands);
}
