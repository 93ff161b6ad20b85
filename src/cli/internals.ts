// What the command line assumes about the insides of Node and of its dependencies.
import Module, { createRequire } from 'node:module';
import { FORM } from '../base/packaging.js';

/**
 * Turns off a slow development check in `graphql`. It must run before `graphql` is imported.
 *
 * Unless NODE_ENV is `production`, graphql looks for a second copy of itself several times for each
 * field. It reads NODE_ENV once, when the file below loads, and Node gives `import` the same copy
 * of that file as `require`. If the file is gone, this throws. Only the command line calls it,
 * because a program that embeds the control plane may want the check for its own schema.
 */
export function skipGraphqlDevelopmentCheck(): void {
  // In a single file, the build has already turned the check off.
  if (FORM !== 'package') return;
  const { NODE_ENV } = process.env;
  process.env.NODE_ENV = 'production';
  try {
    createRequire(import.meta.url)('graphql/jsutils/instanceOf.js');
  } finally {
    if (NODE_ENV === undefined) delete process.env.NODE_ENV;
    else process.env.NODE_ENV = NODE_ENV;
  }
}

/** Makes `require(name)` return `exported` in every module. Node 20 has no public hook for this. */
export function answerRequire(name: string, exported: object): void {
  const loader = Module as unknown as { _load: (...args: unknown[]) => unknown };
  const load = loader._load.bind(loader);
  loader._load = (...args) => (args[0] === name ? exported : load(...args));
}

/**
 * Imports a module from a file. In newer versions of Node, the main script of an executable can
 * import only Node's own modules. So there the `import` is compiled as an ordinary module.
 */
export function importFile(url: URL): Promise<unknown> {
  if (FORM !== 'executable') return import(url.href);
  const importer = new Module(process.execPath) as Module & {
    _compile(source: string, file: string): void;
  };
  importer._compile('module.exports = (url) => import(url);', process.execPath);
  return (importer.exports as (url: string) => Promise<unknown>)(url.href);
}
