import { quote } from '../../base/text.js';
import type { TokenInfo, TokenRequest } from '../../control/schemas.js';
import { shownUrl } from '../../net/server-url.js';
import { tokenIdOf } from '../../protocol/token.js';
import { certifiedUrl } from '../local-server.js';
import { jsonBody, route } from '../operator/api.js';
import { installLines } from '../operator/install-line.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { listOf, text, toggle } from '../options/kinds.js';
import { count, lifetime } from '../options/quantities.js';
import { type Table, type Values, flagOf } from '../options/table.js';
import { type Subcommand, examplesHelp } from '../subcommand.js';
import { type Row, table } from '../terminal/columns.js';
import { formatRelative } from '../terminal/format.js';
import { print, remark, shellWord, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const NAMES = { takes: 'NAME', kind: listOf(text), repeats: true };

const CREATE = {
  agent: { takes: 'ID', kind: text, help: 'a token for the one device with this id' },
  enroll: { kind: toggle, help: 'a token that many devices trade for their own' },
  operator: { kind: toggle, help: 'a token for a person or a program that uses devices' },
  admin: { kind: toggle, help: 'a token that may do everything, and manage tokens' },
  name: { takes: 'TEXT', kind: text, help: 'who or what it is for, as the audit log shows it' },
  expires: {
    takes: 'WHEN',
    kind: lifetime,
    help: 'as in 12h, 30d, 6mo, 1y or 2030-01-31 (default: never)',
  },
  tag: { ...NAMES, help: 'a tag for the devices; for an operator, one that it may reach' },
  uses: { takes: 'N', kind: count, help: 'how many devices may enrol (default: any number)' },
  command: { ...NAMES, help: 'a command that the operator is limited to' },
  service: { ...NAMES, help: 'a service that the operator is limited to' },
  files: { ...NAMES, help: 'a folder that the operator is limited to' },
  readOnly: { kind: toggle, help: 'the operator may look, and not act' },
  json: JSON_OUTPUT,
} satisfies Table;

const KINDS = ['agent', 'enroll', 'operator', 'admin'] as const;

/** For each flag, the kinds of token that it can be used with. */
const GOES_WITH = [
  ['tag', 'agent', 'enroll', 'operator'],
  ['uses', 'enroll'],
  ['command', 'operator'],
  ['service', 'operator'],
  ['files', 'operator'],
  ['readOnly', 'operator'],
] as const;

function requestFor(values: Values<typeof CREATE>): TokenRequest {
  const [kind, ...others] = KINDS.filter((each) => values[each]);
  if (!kind || others.length > 0) {
    throw usageError('choose one kind of token: --agent ID, --enroll, --operator or --admin');
  }
  for (const [key, ...kinds] of GOES_WITH) {
    if (values[key] === undefined || kinds.some((each) => each === kind)) continue;
    const fitting = kinds.map((each) => `--${each}`).join(' or ');
    throw usageError(`--${flagOf(key, CREATE[key])} goes with ${fitting}, and not with --${kind}`);
  }
  const { agent, name, uses, readOnly, tag: tags, command: commands, service: services } = values;
  const scope = { agent, tags, uses, commands, services, files: values.files, readOnly };
  const expiresIn = values.expires === Infinity ? undefined : values.expires;
  return { kind, name, expiresIn, ...scope } as TokenRequest;
}

function howToUse({ kind, agent }: TokenRequest & { agent?: string }, url: URL): string {
  if (kind === 'operator' || kind === 'admin') return `backdial agents --server ${shownUrl(url)}`;
  return `backdial agent ${shownUrl(url)}${agent ? ` --id ${shellWord(agent)}` : ''}`;
}

const create = defineOperatorCommand({
  options: CREATE,
  examples: [
    'backdial token create --agent kiosk-1 --tag lobby > kiosk-1.token',
    'backdial token create --enroll --tag lobby --uses 50 --expires 7d',
    'backdial token create --operator --name support --tag lobby --command reload --service ssh',
  ],
  async run({ values, api, target }) {
    const request = requestFor(values);
    const body = jsonBody(request);
    const made = await api().json<{ token: string }>('POST', '/v1/tokens', { body });
    print(values.json ? toJson(made) : made.token);
    if (values.json || !process.stdout.isTTY) return;
    const { url, certificate } = target();
    const usage = `  BACKDIAL_TOKEN=${made.token} ${howToUse(request, certifiedUrl(url, certificate))}`;
    remark('', 'It is shown only this once. To use it:', usage);
    const lines = request.kind === 'enroll' ? await installLines(api(), target(), made.token) : [];
    if (lines.length > 0) remark('', ...lines);
  },
});

function rowOf(token: TokenInfo): Row {
  const { id, kind, agent, name, tags, commands, services, uses, used = 0 } = token;
  const { revokedAt, expiresAt } = token;
  const scope = [
    token.readOnly && 'read-only',
    commands && `commands=${commands.join(',')}`,
    services && `services=${services.join(',')}`,
    token.files && `files=${token.files.join(',')}`,
    token.maker && `maker=${token.maker}`,
    kind === 'enroll' && `used=${used}${uses ? `/${uses}` : ''}`,
  ];
  const ends = revokedAt
    ? `revoked ${formatRelative(revokedAt)}`
    : expiresAt && formatRelative(expiresAt);
  return [id, kind, agent, name, tags?.join(','), scope.filter(Boolean).join(' '), ends ?? 'never'];
}

const list = defineOperatorCommand({
  options: { revoked: { kind: toggle, help: 'list revoked tokens too' }, json: JSON_OUTPUT },
  examples: ['backdial token list', 'backdial token list --revoked --json'],
  async run({ values: { json, revoked }, api }) {
    const tokens = await api().list<TokenInfo>('/v1/tokens', 'tokens', { revoked });
    const headings = ['ID', 'KIND', 'AGENT', 'NAME', 'TAGS', 'SCOPE', 'EXPIRES'];
    print(json ? toJson(tokens) : table(headings, tokens.map(rowOf)));
  },
});

const revoke = defineOperatorCommand({
  arguments: { '<id...>': 'an id from "backdial token list", a whole token, or a shared link' },
  options: {},
  examples: [
    'backdial token revoke 3f9c2a7b1d04e6c8',
    'backdial token revoke "$(cat kiosk-1.token)"',
  ],
  async run({ args, api }) {
    // If the user gave a whole token, keep only its public id. The secret must not appear in a URL
    // or a message.
    const ids = args.map(
      (word) => tokenIdOf(word.trim()) ?? word.replace(/^(?:.*[/=#])?bd[es]?_([^_]*).*/s, '$1'),
    );
    const server = api();
    for (const id of ids) {
      await server.json('DELETE', route`/v1/tokens/${id}`);
      remark(`revoked ${quote(id)}`);
    }
  },
});

export const subcommand: Subcommand = (command, signal) => {
  command.addHelpText(
    'after',
    examplesHelp(['backdial token create --agent kiosk-1 --tag lobby', 'backdial token list']),
  );
  create(command.command('create').description('make a token, and print it'), signal);
  list(command.command('list').description('list the tokens, without their secrets'), signal);
  revoke(command.command('revoke').description('end a token, and the links that use it'), signal);
};
