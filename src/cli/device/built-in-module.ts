// A device that runs the bundle or the executable has no backdial package for a --commands module
// to import. The agent also knows a CommandError by its class, so it must supply that class itself.
import Module from 'node:module';
import { BackdialError, CommandError } from '../../base/errors.js';
import { answerRequire } from '../internals.js';

const EXPORTS = { BackdialError, CommandError };
const KEY = 'backdial.built-in-module';

const moduleUrl = (source: string): string => `data:text/javascript,${encodeURIComponent(source)}`;

const EXPORTS_URL = moduleUrl(
  `export const { ${Object.keys(EXPORTS).join(', ')} } = globalThis[Symbol.for('${KEY}')];`,
);

type Resolve = (name: string, context: unknown, next: (...args: unknown[]) => unknown) => unknown;

function answerImport(): void {
  const answer = { url: EXPORTS_URL, shortCircuit: true };
  const { registerHooks } = Module as { registerHooks?: (hooks: { resolve: Resolve }) => unknown };
  if (registerHooks) {
    registerHooks({
      resolve: (name, context, next) => (name === 'backdial' ? answer : next(name, context)),
    });
    return;
  }
  // Before Node 22.15, a hook runs on a thread of its own, and so must be given as source text.
  Module.register(
    moduleUrl(
      `export const resolve = (name, context, next) => name === 'backdial' ? ${JSON.stringify(answer)} : next(name, context);`,
    ),
  );
}

/** Makes the name `backdial` give this program's error classes, to `import` and to `require`. */
export function provideBuiltInModule(): void {
  if (Symbol.for(KEY) in globalThis) return;
  Object.defineProperty(globalThis, Symbol.for(KEY), { value: EXPORTS });
  answerImport();
  answerRequire('backdial', EXPORTS);
}
