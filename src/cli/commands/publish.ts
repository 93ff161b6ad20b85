import { domainToASCII } from 'node:url';
import { formatAddress, isLoopback } from '../../base/address.js';
import { printable, quote } from '../../base/text.js';
import type { PublicationInfo } from '../../control/publications/schemas.js';
import { type Api, jsonBody, route } from '../operator/api.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { listenAddress, text } from '../options/kinds.js';
import { type Subcommand, examplesHelp } from '../subcommand.js';
import { type Row, table } from '../terminal/columns.js';
import { print, remark, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const PATH = '/v1/publications';

const EXAMPLES = [
  'backdial publish kiosk-1 web --host shop.example.com',
  'backdial publish kiosk-1 ssh --listen 0.0.0.0:2222',
  'backdial publish list',
  'backdial publish remove shop.example.com',
];

async function listAll(api: Api): Promise<PublicationInfo[]> {
  return (await api.json<{ publications: PublicationInfo[] }>('GET', PATH)).publications;
}

const add = defineOperatorCommand({
  arguments: { '<agent>': "an agent's id", '<service>': 'a service that it offers' },
  options: {
    host: { takes: 'NAME', kind: text, help: 'a host name whose DNS points at the server' },
    listen: {
      takes: 'ADDRESS',
      kind: listenAddress,
      help: 'a port on the server; a bare port is on loopback',
    },
    json: JSON_OUTPUT,
  },
  examples: EXAMPLES.slice(0, 2),
  async run({ args: [agent = '', service = ''], values: { host, listen, json }, api }) {
    if ((host === undefined) === (listen === undefined)) {
      const where = 'say where to publish it: either --host NAME or --listen PORT';
      const meansRemove = /^(rm|del|delete)$/.test(agent);
      throw usageError(meansRemove ? `${where} (did you mean "publish remove"?)` : where);
    }
    const body = jsonBody({ agent, service, host, listen: listen && formatAddress(listen) });
    const made = await api().json<PublicationInfo>('POST', PATH, { body });
    print(json ? toJson(made) : printable(made.id));
    if (made.error) remark(printable(made.error));
    if (json) return;
    const who = listen && isLoopback(listen.host) ? "anyone on the server's machine" : 'anyone';
    remark(`${who} can now reach ${quote(service)} on ${quote(agent)} there, with no token`);
  },
});

function rowOf({ id, protocol, agent, service, error }: PublicationInfo): Row {
  return [id, protocol, agent, service, error ?? 'open'];
}

const list = defineOperatorCommand({
  options: { json: JSON_OUTPUT },
  examples: ['backdial publish list'],
  async run({ values: { json }, api }) {
    const all = await listAll(api());
    const headings = ['ID', 'PROTOCOL', 'AGENT', 'SERVICE', 'STATE'];
    print(json ? toJson(all) : table(headings, all.map(rowOf)));
  },
});

/** Finds the id that a word means. A bare port is enough, if only one publication has it. */
async function idFor(word: string, api: Api): Promise<string> {
  if (!/^\d+$/.test(word)) return (!/[:/]/.test(word) && domainToASCII(word)) || word;
  const found = (await listAll(api)).filter(({ listen }) => listen?.endsWith(`:${word}`));
  if (found.length < 2) return found[0]?.id ?? word;
  const ids = printable(found.map(({ id }) => id).join(', '));
  throw usageError(`several publications have the port ${word}; name one of ${ids}`);
}

const remove = defineOperatorCommand({
  arguments: { '<id...>': 'a host name, an address or a port from "backdial publish list"' },
  options: {},
  examples: ['backdial publish remove shop.example.com', 'backdial publish remove 2222'],
  async run({ args, api }) {
    const server = api();
    for (const word of args) {
      const id = await idFor(word.replace(/(?<=\w)\.$/, ''), server);
      await server.json('DELETE', route`/v1/publications/${id}`);
      remark(`removed ${quote(id)}`);
    }
  },
});

export const subcommand: Subcommand = (command, signal) => {
  // With `add`, a device whose id is "list" or "remove" can be published too.
  const adding = command.command('add', { isDefault: true });
  add(adding.description('publish a service; the word "add" may be left out'), signal);
  list(command.command('list').description('list the publications'), signal);
  remove(command.command('remove').description('remove one, and end its connections'), signal);
  command.usage(
    '[add] <agent> <service> (--host <NAME> | --listen <ADDRESS>) | list | remove <id>',
  );
  command.addHelpText('after', examplesHelp(EXAMPLES));
};
