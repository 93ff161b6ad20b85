import {
  type FieldNode,
  type FragmentDefinitionNode,
  GraphQLError,
  Kind,
  type SelectionSetNode,
  print,
} from 'graphql';
import { quote } from '../../../base/text.js';

export type Fragments = ReadonlyMap<string, FragmentDefinitionNode>;

/** The fields that share one key in the answer. */
export type FieldGroup = [FieldNode, ...FieldNode[]];

function signatureOf({ name, arguments: given = [] }: FieldNode): string {
  return `${name.value}(${given.map(print).sort().join()})`;
}

/**
 * Checks that the fields under one key can be merged. The standard rule compares every pair. This
 * schema has no interfaces or unions, so comparing each field with the first is enough.
 */
function checkMerge(key: string, [first, ...others]: FieldGroup): void {
  if (others.length === 0) return;
  const signature = signatureOf(first);
  const odd = others.find((field) => signatureOf(field) !== signature);
  if (!odd) return;
  const message = `${quote(key)} stands for different fields or arguments; give one an alias`;
  throw new GraphQLError(message, { nodes: [first, odd] });
}

/** Groups the selected fields by their keys in the answer. It ignores @skip and @include. */
export function groupFields(
  selections: readonly SelectionSetNode[],
  fragments: Fragments,
): Map<string, FieldGroup> {
  const groups = new Map<string, FieldGroup>();
  const collect = (set: SelectionSetNode | undefined): void => {
    for (const node of set?.selections ?? []) {
      if (node.kind === Kind.FIELD) {
        const key = (node.alias ?? node.name).value;
        const group = groups.get(key);
        if (group) group.push(node);
        else groups.set(key, [node]);
      } else {
        const fragment = node.kind === Kind.INLINE_FRAGMENT ? node : fragments.get(node.name.value);
        collect(fragment?.selectionSet);
      }
    }
  };
  selections.forEach(collect);
  for (const [key, group] of groups) checkMerge(key, group);
  return groups;
}
