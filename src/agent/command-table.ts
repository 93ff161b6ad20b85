import { BackdialError } from '../base/errors.js';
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
  Commands,
  Description,
  SchemaIssue,
  StandardSchema,
} from '../dialer/commands.js';

export interface Command extends CommandDefinition {
  name: string;
  running: number;
  /** False if the handler cannot access its context. The context is then cheaper to create. */
  seesContext: boolean;
}

/**
 * Matches an arrow function with at most one simple parameter. It cannot see a second argument,
 * because an arrow function has no `arguments`.
 */
const INPUT_ONLY = /^(async\s*)?(\(\s*\w*\s*\)|\w+)\s*=>/;

function toCommand(name: string, given: Commands[string]): Command {
  const option = `commands.${name}`;
  const definition = typeof given === 'function' ? { run: given } : given;
  if (!isObject(definition)) throw invalidOption(option, 'a function or { run }', given);
  const { run, input, timeout, concurrency = 1 } = definition as CommandDefinition;
  checkFunction(`${option}.run`, run);
  if (timeout !== undefined) checkDuration(`${option}.timeout`, timeout, 1);
  if (!(concurrency >= 1)) throw invalidOption(`${option}.concurrency`, '1 or more', concurrency);
  if (input !== undefined && !('~standard' in Object(input))) {
    throw invalidOption(`${option}.input`, 'a Standard Schema', input);
  }
  const seesContext = !INPUT_ONLY.test(Function.prototype.toString.call(run));
  return {
    ...(definition as CommandDefinition),
    run: run.bind(definition),
    name,
    running: 0,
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
  readonly #commands: Map<string, Command>;
  readonly #limits: Limits;
  #running = 0;
  /**
   * The input bytes of running commands. A handler keeps its input until it returns, even after its
   * stream has been reset.
   */
  #inputBytes = 0;

  constructor(commands: Commands, limits: Limits) {
    if (!isObject(commands)) throw invalidOption('commands', 'an object of handlers', commands);
    const entries = Object.entries(commands);
    this.#commands = new Map(entries.map(([name, given]) => [name, toCommand(name, given)]));
    this.#limits = limits;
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
    if (command.running >= (command.concurrency ?? Infinity)) {
      const message = `${quote(command.name)} is at its concurrency of ${command.running}`;
      throw new BackdialError('LIMIT_EXCEEDED', `${message}; try again when a run has ended`);
    }
    this.#running++;
    this.#inputBytes += inputBytes;
    command.running++;
  }

  leave(command: Command, inputBytes: number): void {
    this.#inputBytes -= inputBytes;
    this.#running--;
    command.running--;
  }

  describe(): Description['commands'] {
    return [...this.#commands.values()].map(({ name, description, run, timeout }) => ({
      name,
      description,
      streaming: Object.prototype.toString.call(run).endsWith('GeneratorFunction]'),
      timeout: timeout && Math.min(Math.ceil(timeout), MAX_DELAY),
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
