import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { TokenInfo } from '../api/types.js';
import { linkTo } from '../state/route.js';
import { useFleet, useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { number } from '../text/format.js';
import { visible } from '../text/visible.js';
import { Confirm } from '../ui/dialog.js';
import { Choice } from '../ui/form.js';
import { Icon } from '../ui/icon.js';
import { When } from '../ui/labels.js';
import { Empty, Problem } from '../ui/notices.js';
import { Search, matcher } from '../ui/search.js';
import { type Column, Table } from '../ui/table.js';
import { labelOf } from './kinds.js';
import { NewToken } from './new-token.js';

function nameOf({ name, agent, id }: TokenInfo): string {
  return visible(name ?? agent ?? id);
}

function scopeOf(token: TokenInfo): string {
  if (token.kind === 'share') {
    return visible(
      `${token.services?.[0] ?? ''} on ${token.agent ?? ''} · by ${token.maker ?? ''}`,
    );
  }
  if (token.agent !== undefined) return `connects as ${visible(token.agent)}`;
  const { kind, tags, commands, services, readOnly, uses, used = 0 } = token;
  const listed = (what: string, names?: string[]): string | undefined =>
    names && `${what}: ${names.join(', ') || 'none'}`;
  const parts = [
    kind === 'enroll' && `used ${number(used)}${uses ? ` of ${number(uses)}` : ''}`,
    readOnly && 'read only',
    listed('tags', tags),
    listed('commands', commands),
    listed('services', services),
    listed('folders', token.files),
  ];
  const unlimited = kind === 'admin' ? 'everything' : 'all devices';
  return visible(parts.filter(Boolean).join(' · ')) || unlimited;
}

function End({ token: { revokedAt, expiresAt } }: { token: TokenInfo }): VNode {
  const time = revokedAt ?? expiresAt;
  if (time === undefined) return <>Never</>;
  if (!revokedAt && Date.parse(time) > Date.now()) return <When time={time} />;
  return (
    <span class="lapsed">
      {revokedAt ? 'Revoked' : 'Expired'} <When time={time} />
    </span>
  );
}

const COLUMNS: Column<TokenInfo>[] = [
  { name: 'name', title: 'Token', cell: (token) => <span>{nameOf(token)}</span> },
  { name: 'kind', title: 'Kind', cell: ({ kind }) => labelOf(kind) },
  { name: 'scope', title: 'Scope', cell: (t) => <span title={scopeOf(t)}>{scopeOf(t)}</span> },
  { name: 'id', title: 'Id', cell: ({ id }) => id },
  { name: 'created', title: 'Created', cell: (t) => t.createdAt && <When time={t.createdAt} /> },
  { name: 'expiry', title: 'Expires', cell: (token) => <End token={token} /> },
];

export function TokensPage({ subject }: { subject: string | undefined }): VNode {
  const { api, me } = useSession();
  const connected = !useFleet().lost;
  const listing = useTask<TokenInfo[]>();
  /** The tokens that were created or revoked on this page. They are newer than the fetched list. */
  const [changes, setChanges] = useState<TokenInfo[]>([]);
  const [search, setSearch] = useState('');
  const [status, setStatus] = useState<'current' | 'revoked'>('current');
  const [revoking, setRevoking] = useState<TokenInfo>();
  useEffect(() => {
    if (!connected) return;
    listing.run(async ({ signal, show }) => {
      show(await api.list<TokenInfo>('tokens', signal, { revoked: true }));
    });
  }, [api, connected]);

  const tokens = useMemo(() => {
    const byId = new Map([...(listing.output ?? []), ...changes].map((t) => [t.id, t]));
    // Revoking a token also ends the shares that it made.
    const withMaker = (t: TokenInfo): TokenInfo =>
      t.maker ? { ...t, revokedAt: t.revokedAt ?? byId.get(t.maker)?.revokedAt } : t;
    return [...byId.values()]
      .map(withMaker)
      .sort((a, b) => ((a.createdAt ?? '') < (b.createdAt ?? '') ? 1 : -1));
  }, [listing.output, changes]);
  const found = useMemo(() => {
    const matches = matcher(search);
    const all = tokens.filter((t) =>
      matches([t.id, t.name, t.agent, labelOf(t.kind), t.maker, ...(t.tags ?? [])]),
    );
    return { current: all.filter((t) => !t.revokedAt), revoked: all.filter((t) => t.revokedAt) };
  }, [tokens, search]);

  const note = (token: TokenInfo): void => setChanges((old) => [...old, token]);
  const action: Column<TokenInfo> = {
    name: 'action',
    title: '',
    cell: (token, tabIndex) =>
      !token.revokedAt && (
        <button
          class="quiet small"
          tabIndex={tabIndex}
          aria-label={`Revoke ${nameOf(token)}`}
          onClick={() => setRevoking(token)}
        >
          Revoke
        </button>
      ),
  };
  return (
    <main class="listing">
      <div class="title">
        <h1>Tokens</h1>
        <a class="button primary" href={linkTo('tokens', 'new')}>
          <Icon name="plus" />
          New token
        </a>
      </div>
      <div class="toolbar">
        <Search label="Search tokens" value={search} onChange={setSearch} />
        <Choice
          label="Status"
          value={status}
          onChange={setStatus}
          options={[
            { value: 'current', label: 'Current', note: number(found.current.length) },
            { value: 'revoked', label: 'Revoked', note: number(found.revoked.length) },
          ]}
        />
      </div>
      <Problem failure={listing.failure} />
      <Table
        class="token-table"
        label="Tokens"
        columns={[...COLUMNS, action]}
        items={found[status]}
        filter={`${status} ${search}`}
      >
        <Empty
          title={listing.output ? (search ? 'No token matches' : 'None') : 'Loading tokens…'}
        />
      </Table>
      {subject === 'new' && (
        <NewToken onCreated={note} onClose={() => location.replace(linkTo('tokens'))} />
      )}
      {revoking && (
        <Confirm
          title={`Revoke ${nameOf(revoking)}?`}
          verb="Revoke"
          act={() => api.json<TokenInfo>('DELETE', `v1/tokens/${revoking.id}`).then(note)}
          onClose={() => setRevoking(undefined)}
        >
          It stops working at once, and the links and streams that were opened with it end.
          {revoking.id === me.id && <strong> You are signed in with this token.</strong>}
        </Confirm>
      )}
    </main>
  );
}
