import { listOf, text, toggle } from '../options/kinds.js';
import type { Option, Table, Values } from '../options/table.js';
import { type Definition, type Run, type Subcommand, defineSubcommand } from '../subcommand.js';
import { Api } from './api.js';
import { OPERATOR, type Target, findTarget } from './target.js';

export interface OperatorRun<T extends Table> extends Run<T> {
  values: Values<T> & Values<typeof OPERATOR>;
  /**
   * `api` and `target` look for the server, which can fail. Check the arguments before calling
   * them.
   */
  api: () => Api;
  target: () => Target;
}

export interface OperatorDefinition<T extends Table> extends Omit<
  Definition<T>,
  'check' | 'run' | 'shared'
> {
  run(run: OperatorRun<T>): Promise<void>;
}

export const JSON_OUTPUT = { kind: toggle, help: 'print JSON' } satisfies Option;

export const TAG_FILTER = {
  takes: 'TAG',
  kind: listOf(text),
  repeats: true,
  help: 'only the devices that have this tag, and every other that is given',
} satisfies Option;

/**
 * Defines a command that operates on a server. Its own options describe a single run, so they can
 * be given only as flags.
 */
export function defineOperatorCommand<T extends Table>(
  definition: OperatorDefinition<T>,
): Subcommand {
  const own = Object.entries(definition.options).map(([key, option]): [string, Option] => [
    key,
    { ...option, flagOnly: true },
  ]);
  return defineSubcommand({
    ...definition,
    options: { ...Object.fromEntries(own), ...OPERATOR },
    shared: { heading: 'Reaching the server:', keys: Object.keys(OPERATOR) },
    run(run) {
      const values = run.values as OperatorRun<T>['values'];
      const target = (): Target => findTarget(values, run.log);
      const api = (): Api => new Api(target(), run.signal, values.timeout);
      return definition.run({ ...run, values, target, api });
    },
  });
}
