import { type DocumentNode, Kind, type VariableDefinitionNode, print, visit } from 'graphql';
import type { Limits } from '../../../base/limits.js';
import { overLimit } from '../errors.js';
import { sizeOf } from '../fields/allowance.js';

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels < 1 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1));
}

/**
 * Limits the depth and size of variables. `graphql` passes strings and JSON values through
 * unchanged. It processes any other list or object item by item, and again for each event of a
 * subscription. Those therefore have the same size limit as the query text.
 */
export function checkVariables(
  declared: readonly VariableDefinitionNode[],
  values: Record<string, unknown>,
  limits: Limits,
): void {
  if (isDeeperThan(values, limits.graphqlVariableDepth + 1)) {
    throw overLimit('a variable is nested over', limits, 'graphqlVariableDepth', ' levels deep');
  }
  let bytes = 0;
  for (const { variable, type } of declared) {
    const value = values[variable.name.value];
    if (typeof value === 'object' && !/^JSON!?$/.test(print(type))) bytes += sizeOf(value);
  }
  if (bytes > limits.graphqlQueryBytes) {
    throw overLimit('the lists in the variables are over', limits, 'graphqlQueryBytes', ' bytes');
  }
}

/**
 * Limits the size of an argument with its variables expanded. An input such as `[$a, $a, $a]` has
 * one copy of the variable in memory, but the device is sent three.
 */
export function checkRepeats(
  document: DocumentNode,
  values: Record<string, unknown>,
  limits: Limits,
): void {
  const given = new Map(Object.entries(values));
  if (given.size === 0) return;
  const sizes = new Map<string, number>();
  let bytes = 0;
  visit(document, {
    VariableDefinition: () => false,
    Argument({ value }) {
      bytes = 0;
      return value.kind === Kind.VARIABLE ? false : undefined;
    },
    Variable({ name: { value: name } }) {
      const size = sizes.get(name) ?? sizeOf(given.get(name));
      sizes.set(name, size);
      bytes += size;
      if (bytes <= limits.graphqlRequestBytes) return;
      const what = 'with its variables written out, an argument is over';
      throw overLimit(what, limits, 'graphqlRequestBytes', ' bytes');
    },
  });
}
