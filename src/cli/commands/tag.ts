import type { Log } from '../../base/log.js';
import { suggestion } from '../../base/spelling.js';
import { printable, quote } from '../../base/text.js';
import type { TagChange } from '../../control/schemas.js';
import type { KnownAgent } from '../../dialer/agent-info.js';
import { type Api, jsonBody, route } from '../operator/api.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { listOf, text, toggle } from '../options/kinds.js';
import { print, shellWord, toJson } from '../terminal/output.js';

const TAGS = { takes: 'TAG', kind: listOf(text), repeats: true };

/**
 * Warns when a new tag is also the id of a device. `tag a b --add lobby` looks as if it tags two
 * devices, but it gives `a` the tag "b".
 */
async function warnOfIds(server: Api, id: string, tags: string[], log: Log): Promise<void> {
  for (const tag of new Set(tags)) {
    const found = await server.list<KnownAgent>('/v1/agents', 'agents', { search: tag });
    if (tag === id || !found.some((agent) => agent.id === tag)) continue;
    const undo = `backdial tag ${shellWord(id)} --remove ${shellWord(tag)}`;
    log.warn(
      `${quote(tag)} is the id of a device, and is now also a tag of ${quote(id)}; this command changes one device at a time; to undo it: ${undo}`,
    );
  }
}

export const subcommand = defineOperatorCommand({
  arguments: { '<agent>': "the agent's id", '[tag...]': 'tags to add' },
  options: {
    add: { ...TAGS, help: 'the same as the arguments' },
    remove: { ...TAGS, help: 'a tag to take away' },
    clear: { kind: toggle, help: 'take away every tag that it has, first' },
    json: JSON_OUTPUT,
  },
  examples: [
    'backdial tag kiosk-1 lobby floor-2',
    'backdial tag kiosk-1 --remove lobby',
    'backdial tag kiosk-1 --clear spare',
  ],
  async run({ args: [id = '', ...words], values: { add = [], remove, clear, json }, api, log }) {
    const addTags = [...TAGS.kind(words, { name: 'the tags', folder: '.' }), ...add];
    const change: TagChange = { tags: clear ? [] : undefined, addTags, removeTags: remove };
    const path = route`/v1/agents/${id}`;
    const server = api();
    const before = remove && (await server.json<KnownAgent>('GET', path).catch(() => undefined));
    const { tags } = await (clear || remove || addTags.length > 0
      ? server.json<KnownAgent>('PATCH', path, { body: jsonBody(change) })
      : server.json<KnownAgent>('GET', path));
    print(...(json ? [toJson(tags)] : tags.map(printable)));
    for (const tag of remove ?? []) {
      if (!before || before.tags.includes(tag)) continue;
      log.warn(`${quote(id)} had no tag ${quote(tag)}${suggestion(tag, before.tags)}`);
    }
    // The tags are already changed, so the command succeeds even if this lookup fails.
    await warnOfIds(server, id, addTags, log).catch(() => undefined);
  },
});
