// The resolvers of the schema. They all act through the Operator, which checks permissions.
import { Readable } from 'node:stream';
import type { GraphQLFieldResolver } from 'graphql';
import { hasCode } from '../../../base/errors.js';
import { mapIterator } from '../../../base/queue.js';
import type { KnownAgent } from '../../../dialer/agent-info.js';
import type { Description } from '../../../dialer/commands.js';
import type { Outcome as Invoked, SingleResult } from '../../../dialer/invoke.js';
import { weightOf } from '../../../protocol/weight.js';
import { DESCRIBE_TIMEOUT } from '../../../dialer/description.js';
import type { FleetEvent, TokenInfo } from '../../schemas.js';
import { sizeOf } from './allowance.js';
import type { Answer } from './answer.js';
import { type Arguments, inputOf, readArguments } from './arguments.js';
import { type Outcome, gather, outcomesOf } from './fan-out.js';
import { Result } from './result.js';

export type Resolver<Source = never> = GraphQLFieldResolver<Source, Answer, Arguments>;
type Fields<Source = never> = Record<string, Resolver<Source>>;

async function describe(id: string, answer: Answer): Promise<Description | undefined> {
  try {
    const { operator, signal } = answer;
    const description = await operator.dialer(id).describe({ signal, timeout: DESCRIBE_TIMEOUT });
    answer.reserveMemory(weightOf(description));
    return description;
  } catch (error) {
    if (hasCode(error, 'AGENT_OFFLINE', 'UNSUPPORTED')) return undefined;
    throw error;
  }
}

function offered(what: keyof Description): Resolver<KnownAgent> {
  return async ({ id, online }, _given, answer, info) => {
    if (!online) return undefined;
    const asking = answer.descriptions.get(id) ?? describe(id, answer);
    answer.descriptions.set(id, asking);
    const list = (await asking)?.[what];
    if (!list) return undefined;
    answer.payFor(list.length, info, 'ask for smaller pages or fewer fields');
    answer.allowance.take(sizeOf(list) * answer.costUnder(info));
    return list;
  };
}

async function invoke(given: Arguments, answer: Answer, stream: boolean): Promise<Invoked> {
  const { operator, reservation, signal, limits } = answer;
  const { agent, command, timeout, wait, ...rest } = readArguments('call', given, limits);
  const input = inputOf(rest);
  // Count the input at its size on the wire, where each use of a variable is a full copy. A stream
  // may keep the input until it ends.
  const size = sizeOf(input);
  reservation.reserve(size);
  const invoked = await operator
    .dialer(agent)
    .invoke(command, input, { timeout, wait, signal }, stream);
  if ('value' in invoked) reservation.reserve(weightOf(invoked.value) - size);
  return invoked;
}

const query: Fields = {
  async agents(_root, given, { operator, limits }) {
    const { first, ...filter } = readArguments('agents', given, limits);
    const { agents, ...page } = await operator.agents({ ...filter, limit: first });
    return { nodes: agents, ...page };
  },
  agent: (_root, given, { operator, limits }) =>
    operator.agent(readArguments('agent', given, limits).id),
  token: (_root, _given, { operator }) => operator.token,
};

const mutation: Fields = {
  call: async (_root, given, answer) =>
    new Result((await invoke(given, answer, false)) as SingleResult),
  fanOut: (_root, given, answer, info) =>
    gather(readArguments('fanOut', given, answer.limits), answer, info),
  tag(_root, given, { operator, limits }) {
    const { agent, set, add, remove } = readArguments('tag', given, limits);
    return operator.tag(agent, { tags: set, addTags: add, removeTags: remove });
  },
  kick: (_root, given, { operator, limits }) =>
    operator.kick(readArguments('kick', given, limits).agent),
};

/** Skips a mutation if the operation was cancelled. `graphql` itself always runs the next one. */
function unlessCancelled(resolve: Resolver): Resolver {
  return (root, given, answer, info) =>
    answer.signal.aborted ? undefined : resolve(root, given, answer, info);
}

/** The resolvers by type. Any other field resolves to the property or method with its name. */
export const RESOLVERS: Record<string, Fields> = {
  Query: query,
  Mutation: Object.fromEntries(
    Object.entries(mutation).map(([name, resolve]) => [name, unlessCancelled(resolve)]),
  ),
  Agent: { commands: offered('commands'), services: offered('services') },
  AgentEvent: { type: ({ type }: FleetEvent) => type.toUpperCase() },
  Outcome: {
    error: ({ error }: Outcome, _given, answer, info) =>
      error && answer.allowance.fit(error, answer.costUnder(info)),
  },
  Token: {
    kind: ({ kind }: TokenInfo) => kind.toUpperCase(),
    readOnly: ({ readOnly }: TokenInfo) => readOnly === true,
  },
};

/** The event source of each subscription. `return` must stop it even while `next` is waiting. */
export const SOURCES: Fields = {
  // The schema has no facts, so it has no event for them.
  agentEvents: (_root, given, { operator, limits }) =>
    operator.watch(readArguments('events', given, limits).tags, 'facts'),
  async stream(_root, given, answer) {
    const invoked = await invoke(given, answer, true);
    if ('items' in invoked) return mapIterator(invoked.items, (value) => new Result({ value }));
    return Readable.from([new Result(invoked)]);
  },
  fanOut: (_root, given, answer) =>
    outcomesOf(readArguments('fanOut', given, answer.limits), answer),
};
