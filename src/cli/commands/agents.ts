import type { AgentDetails } from '../../control/schemas.js';
import type { KnownAgent } from '../../dialer/agent-info.js';
import { route } from '../operator/api.js';
import { JSON_OUTPUT, TAG_FILTER, defineOperatorCommand } from '../operator/operator-command.js';
import { unknownTags } from '../operator/unknown-tags.js';
import { text, toggle } from '../options/kinds.js';
import { type Row, columns, table } from '../terminal/columns.js';
import { formatRelative, formatSpan } from '../terminal/format.js';
import { print, remark, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const COLUMNS: Record<string, (agent: KnownAgent) => string | undefined> = {
  id: ({ id }) => id,
  status: ({ online, suspended }) => (online ? 'online' : suspended ? 'suspended' : 'offline'),
  address: ({ remoteAddress }) => remoteAddress,
  version: ({ version }) => version,
  'round trip': ({ roundTrip }) => (roundTrip === undefined ? '' : `${roundTrip.toFixed(1)} ms`),
  connected: ({ connectedAt }) => connectedAt && formatSpan(Date.now() - Date.parse(connectedAt)),
  'last seen': ({ online, lastSeen }) =>
    online ? 'now' : lastSeen ? formatRelative(lastSeen) : 'never',
  node: ({ node }) => node,
  tags: ({ tags }) => tags.join(','),
};

function columnsFor(agents: KnownAgent[]): [string, (typeof COLUMNS)[string]][] {
  const clustered = agents.some(({ node }) => node);
  return Object.entries(COLUMNS).filter(([name]) => clustered || name !== 'node');
}

function listing(agents: KnownAgent[]): string {
  const shown = columnsFor(agents);
  // Scripts that read the output keep the API's order.
  const ordered = process.stdout.isTTY
    ? agents.toSorted((a, b) => a.id.localeCompare(b.id, 'en', { numeric: true }))
    : agents;
  const rows = ordered.map((agent) => shown.map(([, of]) => of(agent)));
  return table(
    shown.map(([name]) => name.toUpperCase()),
    rows,
  );
}

function section(title: string, rows: Row[] | undefined): string[] {
  if (!rows) return [];
  return [
    '',
    `${title}:${rows.length > 0 ? '' : ' none'}`,
    ...columns(rows).map((line) => `  ${line}`),
  ];
}

function details(agent: AgentDetails): string {
  const commands = agent.commands?.map(({ name, streaming, description }) => [
    streaming ? `${name} (streams)` : name,
    ...(description ? [description] : []),
  ]);
  return [
    ...columns(columnsFor([agent]).map(([name, of]) => [`${name}:`, of(agent)])),
    ...section('facts', agent.facts && Object.entries(agent.facts)),
    ...section('commands', commands),
    ...section(
      'services',
      agent.services?.map(({ name, protocol }) => [protocol ? `${name} (UDP)` : name]),
    ),
    ...section(
      'folders',
      agent.folders?.map(({ name, writable }) => [name, writable ? 'read and write' : 'read only']),
    ),
  ].join('\n');
}

export const subcommand = defineOperatorCommand({
  arguments: { '[agent]': 'show this one, with its facts, commands and services' },
  options: {
    tag: TAG_FILTER,
    online: { kind: toggle, alternative: 'offline', help: 'only the devices that are online' },
    offline: { kind: toggle, help: 'only the devices that are offline' },
    search: {
      takes: 'TEXT',
      kind: text,
      help: 'only those with this in their id, a tag or a fact',
    },
    json: JSON_OUTPUT,
  },
  examples: [
    'backdial agents',
    'backdial agents --tag lobby --offline --json',
    'backdial agents kiosk-1',
  ],
  async run({ args: [id], values, api }) {
    const { tag, search, json } = values;
    const query = { tag, search, online: values.offline ? false : values.online };
    const filtered = Object.values(query).some((value) => value !== undefined);
    if (id !== undefined) {
      if (filtered) throw usageError('name one agent, or filter the list, but not both');
      const agent = await api().json<AgentDetails>('GET', route`/v1/agents/${id}`);
      print(json ? toJson(agent) : details(agent));
      return;
    }
    const agents = await api().list<KnownAgent>('/v1/agents', 'agents', query);
    if (json) print(toJson(agents));
    else if (agents.length > 0) print(listing(agents));
    else if (filtered) remark((await unknownTags(api(), tag)) ?? 'no device matches');
    else remark('there are no devices yet; add one with "backdial token create --agent ID"');
  },
});
