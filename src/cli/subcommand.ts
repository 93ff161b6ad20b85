import { type Command, Option as Flag } from 'commander';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { printable } from '../base/text.js';
import { oneOf, path } from './options/kinds.js';
import { type Sources, readSources } from './options/sources.js';
import * as options from './options/table.js';
import { unknownVariables } from './options/variables.js';
import { LEVELS, createLog } from './terminal/log.js';
import { print } from './terminal/output.js';
import { usageError } from './usage-error.js';

/** What a subcommand is run with. */
export interface Run<T extends options.Table> {
  args: string[];
  values: options.Values<T>;
  sources: Sources;
  log: Log;
  /** Fires on the first SIGINT or SIGTERM. */
  signal: AbortSignal;
}

export interface Definition<T extends options.Table> {
  /** The help text of each argument, keyed by commander's syntax for it, such as `<agent>`. */
  arguments?: Record<string, string>;
  options: T;
  /** Options that several subcommands share, which the help lists apart under this heading. */
  shared?: { heading: string; keys: string[] };
  examples: string[];
  run(run: Run<T>): Promise<void>;
  /** Runs in place of `run` with --check. It must change nothing, and returns the line to print. */
  check?(run: Run<T>): Promise<string>;
}

/** Adds a subcommand's arguments, options and action to a commander `Command`. */
export type Subcommand = (command: Command, signal: AbortSignal) => void;

export const GENERAL = {
  config: { takes: 'FILE', kind: path, help: 'a YAML or JSON file of options' },
  logLevel: { takes: 'LEVEL', kind: oneOf(...LEVELS), fallback: 'info', help: LEVELS.join(', ') },
  logFormat: {
    takes: 'FORMAT',
    kind: oneOf('text', 'json'),
    help: 'text or json (default: text on a terminal)',
  },
} satisfies options.Table;

function flagFor(key: string, option: options.Option): Flag {
  const { takes, repeats, fallback, short } = option;
  const notes = [repeats ? ' (repeatable)' : '', fallback ? ` (default: ${fallback})` : ''];
  const syntax = `--${options.flagOf(key, option)}${takes ? ` <${takes}>` : ''}`;
  const flag = new Flag(short ? `-${short}, ${syntax}` : syntax, option.help + notes.join(''));
  return repeats ? flag.argParser((value, all?: string[]) => [...(all ?? []), value]) : flag;
}

/** Reads the option sources in order of priority: flags, the environment, and the config file. */
function readOptions(table: options.Table, command: Command): Promise<Sources> {
  const flags = options.layerOf(table, (key, option) => {
    const flag = flagFor(key, option);
    const value: unknown = command.getOptionValue(flag.attributeName());
    return [`--${flag.name()}`, value === true ? 'true' : value];
  });
  const layers = [flags, options.environmentLayer(table, process.env)];
  const { config } = options.resolveOptions({ config: GENERAL.config }, layers);
  // A config file cannot name another config file.
  return readSources({ ...table, config: { ...GENERAL.config, flagOnly: true } }, layers, config);
}

/**
 * Returns a warning for each flag that took the next flag as its value, as in `--name --read-only`.
 */
function swallowedFlags(command: Command): string[] {
  const flags = command.options.map(({ long }) => long);
  return command.options.flatMap((flag) =>
    [command.getOptionValue(flag.attributeName()) as unknown]
      .flat()
      .filter((value): value is string => typeof value === 'string' && flags.includes(value))
      .map((value) => `--${flag.name()} took ${value} as its value, so ${value} has no effect`),
  );
}

export function examplesHelp(examples: string[]): string {
  return `\nExamples:\n${examples.map((line) => `  ${line}`.trimEnd()).join('\n')}`;
}

export function defineSubcommand<T extends options.Table>(definition: Definition<T>): Subcommand {
  const table = { ...definition.options, ...GENERAL };
  const { shared } = definition;
  const check = definition.check?.bind(definition);
  return (command, signal) => {
    for (const [syntax, help] of Object.entries(definition.arguments ?? {})) {
      command.argument(syntax, help);
    }
    for (const [key, option] of Object.entries<options.Option>(table)) {
      const flag = flagFor(key, option);
      command.addOption(shared?.keys.includes(key) ? flag.helpGroup(shared.heading) : flag);
    }
    const prepare = async (): Promise<Run<T>> => {
      const sources = await readOptions(table, command);
      const { logLevel, logFormat } = options.resolveOptions(GENERAL, sources.layers);
      const log = createLog(logLevel, logFormat);
      const warn = (message: string): void => log.warn(message);
      [...unknownVariables(table, process.env), ...swallowedFlags(command)].forEach(warn);
      const values = options.resolveOptions(definition.options, sources.layers, warn);
      return { args: command.args, values, sources, log, signal };
    };
    if (check) command.option('--check', 'verify the options and their files, and start nothing');
    command.addHelpText('after', examplesHelp(definition.examples)).action(async () => {
      if (!check || !command.getOptionValue('check')) return definition.run(await prepare());
      try {
        print(printable(await check(await prepare())));
      } catch (error) {
        // Every fault that a check finds has the exit code of a usage error.
        throw usageError(messageOf(error), error);
      }
    });
  };
}
