// What the command line assumes about the insides of its dependencies.
import { createRequire } from 'node:module';

/**
 * Turns off a slow development check in `graphql`. It must run before `graphql` is imported.
 *
 * Unless NODE_ENV is `production`, graphql looks for a second copy of itself several times for each
 * field. It reads NODE_ENV once, when the file below loads, and Node gives `import` the same copy
 * of that file as `require`. If the file is gone, this throws. Only the command line calls it,
 * because a program that embeds the control plane may want the check for its own schema.
 */
export function skipGraphqlDevelopmentCheck(): void {
  const { NODE_ENV } = process.env;
  process.env.NODE_ENV = 'production';
  try {
    createRequire(import.meta.url)('graphql/jsutils/instanceOf.js');
  } finally {
    if (NODE_ENV === undefined) delete process.env.NODE_ENV;
    else process.env.NODE_ENV = NODE_ENV;
  }
}
