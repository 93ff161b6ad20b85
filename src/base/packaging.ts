// backdial is shipped in three forms. This file is the one place that knows which form is running.
import { readFileSync } from 'node:fs';

/**
 * `package` is the npm package. `bundle` is backdial-agent.mjs, which holds the agent and needs
 * Node. `executable` is all of backdial, together with Node.
 */
export type Form = 'package' | 'bundle' | 'executable';

/** The build replaces this name with its value in the two forms that are a single file. */
declare const BACKDIAL_BUILD: { form: Form; version: string } | undefined;

const build = typeof BACKDIAL_BUILD === 'undefined' ? undefined : BACKDIAL_BUILD;

export const FORM: Form = build?.form ?? 'package';

/** The version that was built into a single file. */
export const BUILT_IN_VERSION: string | undefined = build?.version;

/**
 * Reads a file that is shipped with backdial, by its path in the package, such as `schema.graphql`.
 * The executable holds the files that scripts/build-standalone.js lists. The bundle holds none.
 */
export function readAsset(path: string): Buffer {
  if (FORM === 'package') return readFileSync(new URL(`../../${path}`, import.meta.url));
  if (FORM === 'bundle') throw new Error(`backdial-agent.mjs does not hold ${path}`);
  return Buffer.from(process.getBuiltinModule('node:sea').getAsset(path));
}
