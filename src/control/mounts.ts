import { HttpApi } from './api/http-api.js';
import { ConsoleFiles } from './console-files/console-files.js';
import type { ControlContext } from './context.js';
import { Gateway } from './gateway/gateway.js';
import { GraphqlApi } from './graphql/graphql-api.js';
import type { Mount } from './http/http-router.js';
import { OperatorLinks } from './operator-links.js';

/** What lives on the port beside the agents' links, in the order in which it is asked. */
export function createMounts(control: ControlContext): Mount[] {
  return [OperatorLinks, Gateway, GraphqlApi, ConsoleFiles, HttpApi].map(
    (Part) => new Part(control),
  );
}
