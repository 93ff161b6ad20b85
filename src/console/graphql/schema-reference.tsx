import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { type GraphqlErrors, firstError } from '../api/failure.js';
import { useFleet, useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { Problem } from '../ui/notices.js';

const INTROSPECTION = `{
  __schema { types {
    name
    fields { name description type { ...Ref } args { name type { ...Ref } } }
    inputFields { name description type { ...Ref } }
    enumValues { name description }
  } }
}
fragment Ref on __Type { kind name ofType { kind name ofType { kind name ofType { kind name } } } }`;

const ROOTS = ['Query', 'Mutation', 'Subscription'];

interface TypeRef {
  kind: string;
  name: string | null;
  ofType?: TypeRef | null;
}

interface Member {
  name: string;
  description?: string | null;
  type?: TypeRef;
  args?: Member[];
}

type Type = { name: string } & Record<'fields' | 'inputFields' | 'enumValues', Member[] | null>;

type Introspection = GraphqlErrors & { data: { __schema: { types: Type[] } } };

function written({ kind, name, ofType }: TypeRef): string {
  if (!ofType) return name ?? '…';
  return kind === 'LIST' ? `[${written(ofType)}]` : `${written(ofType)}!`;
}

/** Formats the arguments and type that follow a member's name in the schema. */
function signature({ args = [], type }: Member): string {
  const list = args.map((arg) => arg.name + signature(arg)).join(', ');
  return (list && `(${list})`) + (type ? `: ${written(type)}` : '');
}

function membersOf(type: Type): Member[] {
  return type.fields ?? type.inputFields ?? type.enumValues ?? [];
}

function inOrder(types: Type[]): Type[] {
  const own = types.filter((type) => !type.name.startsWith('__') && membersOf(type).length > 0);
  const roots = ROOTS.flatMap((root) => own.filter(({ name }) => name === root));
  return [...new Set([...roots, ...own])];
}

export function SchemaReference(): VNode {
  const { api } = useSession();
  const connected = !useFleet().lost;
  const task = useTask<Type[]>();
  useEffect(() => {
    if (!connected) return;
    task.run(async ({ signal, show }) => {
      const body = JSON.stringify({ query: INTROSPECTION });
      const result = await api.json<Introspection>('POST', 'graphql', { body, signal });
      const failure = firstError(result);
      if (failure) throw failure;
      show(inOrder(result.data.__schema.types));
    });
  }, [api, connected]);
  return (
    <section class="card schema" aria-label="Schema">
      <h2>Schema</h2>
      <Problem failure={task.failure} />
      {task.output?.map((type) => (
        <details key={type.name}>
          <summary>{type.name}</summary>
          <dl>
            {membersOf(type).map((member) => (
              <div key={member.name}>
                <dt>
                  <span class="key">{member.name}</span>
                  {signature(member)}
                </dt>
                <dd>
                  {member.description
                    ?.split('`')
                    .map((part, at) => (at % 2 ? <code>{part}</code> : part))}
                </dd>
              </div>
            ))}
          </dl>
        </details>
      ))}
    </section>
  );
}
