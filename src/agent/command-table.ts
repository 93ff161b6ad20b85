import { BackdialError, CommandError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import {
  MAX_DELAY,
  checkDuration,
  checkFunction,
  invalidOption,
  isObject,
} from '../base/options.js';
import { suggestion } from '../base/spelling.js';
import { quote } from '../base/text.js';
import type {
  CommandDefinition,
  CommandHandler,
  Commands,
  Description,
  SchemaIssue,
  StandardSchema,
} from '../dialer/commands.js';

export interface Command extends CommandDefinition {
  name: string;
  /** False if the handler cannot access its context. The context is then cheaper to create. */
  seesContext: boolean;
}

/**
 * Matches an arrow function with at most one simple parameter. It cannot see a second argument,
 * because an arrow function has no `arguments`.
 */
const INPUT_ONLY = /^(async\s*)?(\(\s*\w*\s*\)|\w+)\s*=>/;

/** Stands in for the `run` of a command that has only `duplex`. */
function refuseCall(name: string): CommandHandler {
  return () => {
    const remedy = 'use spawn(), or "backdial run"';
    throw new CommandError(`${quote(name)} needs live input and output: ${remedy}`);
  };
}

function toCommand(name: string, given: Commands[string]): Command {
  const option = `commands.${name}`;
  const definition = typeof given === 'function' ? { run: given } : given;
  if (!isObject(definition)) throw invalidOption(option, 'a function or { run }', given);
  const { duplex, input, timeout, concurrency = 1 } = definition as CommandDefinition;
  const { run = duplex && refuseCall(name) } = definition as Partial<CommandDefinition>;
  if (duplex !== undefined) checkFunction(`${option}.duplex`, duplex);
  checkFunction(`${option}.run`, run);
  if (timeout !== undefined) checkDuration(`${option}.timeout`, timeout, 1);
  if (!(concurrency >= 1)) throw invalidOption(`${option}.concurrency`, '1 or more', concurrency);
  if (input !== undefined && !('~standard' in Object(input))) {
    throw invalidOption(`${option}.input`, 'a Standard Schema', input);
  }
  const seesContext = !INPUT_ONLY.test(Function.prototype.toString.call(run));
  return {
    ...(definition as CommandDefinition),
    run: (run as CommandHandler).bind(definition),
    duplex: duplex?.bind(definition),
    name,
    seesContext,
  };
}

/** Lists the names that exist, for the error about an unknown name. */
export function offered(names: Iterable<string>): string {
  const all = [...names];
  if (all.length === 0) return 'the agent has none';
  return `the agent has ${all.slice(0, 20).join(', ')}${all.length > 20 ? ' and more' : ''}`;
}

/** An agent's commands, and the count of those that are running. */
export class CommandTable {
  #commands = new Map<string, Command>();
  readonly #limits: Limits;
  #running = 0;
  /** The runs of each command. They are counted by name, so they outlast a new definition. */
  readonly #runs = new Map<string, number>();
  /**
   * The input bytes of running commands. A handler keeps its input until it returns, even after its
   * stream has been reset.
   */
  #inputBytes = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Checks `commands`, and returns a function that puts them in place of the present ones. */
  prepare(commands: Commands = {}): () => void {
    if (!isObject(commands)) throw invalidOption('commands', 'an object of handlers', commands);
    const entries = Object.entries(commands);
    const next = new Map(entries.map(([name, given]) => [name, toCommand(name, given)]));
    return () => void (this.#commands = next);
  }

  find(name: string): Command {
    const command = this.#commands.get(name);
    if (command) return command;
    const meant = suggestion(name, this.#commands.keys());
    const message = `there is no command ${quote(name)}${meant}; ${offered(this.#commands.keys())}`;
    throw new BackdialError('UNKNOWN_COMMAND', message);
  }

  /** Counts the start of a run, or throws if that would exceed a limit. */
  enter(command: Command, inputBytes: number): void {
    if (this.#running >= this.#limits.runningCommands) {
      const message = `the agent is already running ${this.#running} commands`;
      throw new BackdialError('LIMIT_EXCEEDED', `${message} (limits.runningCommands)`);
    }
    if (this.#inputBytes + inputBytes > this.#limits.linkBufferBytes) {
      const message = `the running commands already hold ${this.#inputBytes} bytes of input`;
      throw new BackdialError('LIMIT_EXCEEDED', `${message} (limits.linkBufferBytes)`);
    }
    const { name, concurrency = Infinity } = command;
    const runs = this.#runs.get(name) ?? 0;
    if (runs >= concurrency) {
      const message = `${quote(name)} is at its concurrency of ${concurrency}`;
      throw new BackdialError('LIMIT_EXCEEDED', `${message}; try again when a run has ended`);
    }
    this.#running++;
    this.#inputBytes += inputBytes;
    this.#runs.set(name, runs + 1);
  }

  leave({ name }: Command, inputBytes: number): void {
    this.#inputBytes -= inputBytes;
    this.#running--;
    const runs = (this.#runs.get(name) ?? 0) - 1;
    if (runs > 0 || this.#commands.has(name)) this.#runs.set(name, runs);
    else this.#runs.delete(name);
  }

  describe(): Description['commands'] {
    return [...this.#commands.values()].map(({ name, description, run, timeout, terminal }) => ({
      name,
      description,
      streaming: Object.prototype.toString.call(run).endsWith('GeneratorFunction]'),
      timeout: timeout && Math.min(Math.ceil(timeout), MAX_DELAY),
      terminal: terminal ? true : undefined,
    }));
  }
}

function pathOf({ path = [] }: SchemaIssue): string {
  return path.map((part) => String(typeof part === 'object' ? part.key : part)).join('.');
}

/** Returns the input as the schema has transformed it, or an error that says what is wrong. */
export async function validate(
  schema: StandardSchema,
  input: unknown,
): Promise<{ value: unknown } | BackdialError> {
  const outcome = await schema['~standard'].validate(input);
  if (!outcome.issues) return outcome;
  const issues = outcome.issues.slice(0, 20).map((i) => ({ path: pathOf(i), message: i.message }));
  const text = issues.map(({ path, message }) => (path ? `${path}: ${message}` : message));
  const message = `the input is invalid: ${text.join('; ')}`;
  return new BackdialError('INVALID_INPUT', message, { details: { issues } });
}
