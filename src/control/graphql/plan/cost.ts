import {
  type DocumentNode,
  type FieldNode,
  type GraphQLField,
  type GraphQLObjectType,
  type GraphQLSchema,
  Kind,
  type OperationDefinitionNode,
  SchemaMetaFieldDef,
  type SelectionSetNode,
  TypeMetaFieldDef,
  TypeNameMetaFieldDef,
  getArgumentValues,
  getNamedType,
  isEnumType,
  isObjectType,
} from 'graphql';
import type { Limits } from '../../../base/limits.js';
import { MAX_PAGE } from '../../pagination.js';
import { overLimit } from '../errors.js';
import { type FieldGroup, type Fragments, groupFields } from './selection.js';

type Field = GraphQLField<unknown, unknown>;
type Table = ReadonlyMap<string, number>;

/** The cost of resolving a field once. A field that is not listed costs 1. */
const WEIGHTS: Table = new Map([
  // These scan the whole fleet.
  ['Query.agents', 2500],
  ['Mutation.fanOut', 10_000],
  // These contact a device or write to the store.
  ['Mutation.call', 1000],
  ['Mutation.tag', 1000],
  ['Mutation.kick', 1000],
  ['Agent.commands', 50],
  ['Agent.services', 50],
  // These can have large values.
  ['Agent.tags', 3],
  ['Outcome.result', 3],
  ['Result.json', 3],
  ['Result.text', 3],
  ['Result.base64', 3],
]);

/** An alias costs 1 more for each this many characters, because every list item repeats it. */
const ALIAS_CHARACTERS = 32;

const META_FIELDS = new Map<string, Field>(
  [SchemaMetaFieldDef, TypeMetaFieldDef, TypeNameMetaFieldDef].map((field) => [field.name, field]),
);

export interface Cost {
  total: number;
  /**
   * The cost of one item under each field. It is used for lists whose length is known only when
   * they resolve.
   */
  under: ReadonlyMap<FieldNode, number>;
}

export interface Costed {
  document: DocumentNode;
  operation: OperationDefinitionNode;
  variables: Record<string, unknown>;
}

interface Scope {
  type: GraphQLObjectType;
  depth: number;
  /** Inside a page of agents, the page size. */
  page: number;
  /** Inside a fan-out, the cost of one device's outcome, summed over all aliases. */
  outcome?: number;
}

/** Returns the greatest length of each introspection list in this schema. */
function introspectionLengths(schema: GraphQLSchema): Table {
  const longest = (lists: (readonly unknown[])[]): number =>
    Math.max(...lists.map(({ length }) => length));
  const types = Object.values(schema.getTypeMap());
  const fields = types.filter(isObjectType).map((type) => Object.values(type.getFields()));
  const directives = schema.getDirectives();
  return new Map([
    ['__Schema.types', types.length],
    ['__Schema.directives', directives.length],
    ['__Type.fields', longest(fields)],
    ['__Type.enumValues', longest(types.filter(isEnumType).map((type) => type.getValues()))],
    ['__Field.args', longest(fields.flat().map(({ args }) => args))],
    ['__Directive.args', longest(directives.map(({ args }) => args))],
  ]);
}

/**
 * Computes the cost of a valid operation before it runs. Refuses one that is too deep or costly.
 */
export class CostModel {
  readonly #schema: GraphQLSchema;
  readonly #limits: Limits;
  readonly #lengths: Table;

  constructor(schema: GraphQLSchema, limits: Limits) {
    this.#schema = schema;
    this.#limits = limits;
    this.#lengths = introspectionLengths(schema);
  }

  measure({ document, operation, variables }: Costed): Cost {
    const limits = this.#limits;
    const under = new Map<FieldNode, number>();
    const fragments: Fragments = new Map(
      document.definitions.flatMap((node) =>
        node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : [],
      ),
    );

    const costOfField = (parent: Scope, group: FieldGroup): number => {
      const [node] = group;
      const name = node.name.value;
      const field = (META_FIELDS.get(name) ?? parent.type.getFields()[name]) as Field;
      const path = `${parent.type.name}.${name}`;
      const weight = WEIGHTS.get(path) ?? 1;
      const type = getNamedType(field.type);
      if (!isObjectType(type)) return weight;
      const first = path === 'Query.agents' ? getArgumentValues(field, node, variables).first : 0;
      const page = Math.min(Math.max(Number(first), 0), MAX_PAGE);
      const selections = group.flatMap(({ selectionSet }) => selectionSet ?? []);
      const scope: Scope = { type, depth: parent.depth + 1, page };
      const inner = costOf(scope, selections);
      if (path === 'FanOut.outcomes') parent.outcome = (parent.outcome ?? 0) + inner;
      const item = path === 'Mutation.fanOut' ? (scope.outcome ?? 0) : inner;
      for (const each of group) under.set(each, Math.max(item, under.get(each) ?? 0));
      const length = path === 'AgentPage.nodes' ? parent.page : (this.#lengths.get(path) ?? 1);
      return weight + length * inner;
    };

    const costOf = (scope: Scope, selections: SelectionSetNode[]): number => {
      if (scope.depth > limits.graphqlDepth) {
        throw overLimit('the query is nested over', limits, 'graphqlDepth', ' levels deep');
      }
      let sum = 0;
      for (const [key, group] of groupFields(selections, fragments)) {
        sum += costOfField(scope, group) + Math.floor(key.length / ALIAS_CHARACTERS);
      }
      return sum;
    };

    const type = this.#schema.getRootType(operation.operation) as GraphQLObjectType;
    const total = costOf({ type, depth: 1, page: 0 }, [operation.selectionSet]);
    if (total > limits.graphqlCost) {
      const remedy = '; ask for smaller pages or fewer fields';
      throw overLimit(`the query costs ${total}, which is over`, limits, 'graphqlCost', remedy);
    }
    return { total, under };
  }
}
