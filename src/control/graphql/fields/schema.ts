import { type GraphQLSchema, assertObjectType, buildSchema } from 'graphql';
import { readAsset } from '../../../base/packaging.js';
import { RESOLVERS, SOURCES } from './resolvers.js';

/** Loads the package's schema.graphql, and attaches the resolvers. */
export function loadSchema(): GraphQLSchema {
  const text = readAsset('schema.graphql').toString();
  const schema = buildSchema(text, { noLocation: true });
  const attach = (type: string, name: string, parts: object): void => {
    const field = assertObjectType(schema.getType(type)).getFields()[name];
    if (!field) throw new Error(`schema.graphql has no field ${type}.${name}`);
    Object.assign(field, parts);
  };
  for (const [type, fields] of Object.entries(RESOLVERS)) {
    for (const [name, resolve] of Object.entries(fields)) attach(type, name, { resolve });
  }
  for (const name of Object.keys(SOURCES)) {
    attach('Subscription', name, { resolve: (event: unknown) => event });
  }
  return schema;
}
