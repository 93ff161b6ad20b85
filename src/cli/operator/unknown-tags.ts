import { suggestion } from '../../base/spelling.js';
import { quote } from '../../base/text.js';
import type { KnownAgent } from '../../dialer/agent-info.js';
import type { Api } from './api.js';

/**
 * Lists the tags that no device has, and suggests a similar tag for each. It uses the user's own
 * token, so it reveals nothing about devices outside that token's scope.
 */
export async function unknownTags(api: Api, tags: string[] = []): Promise<string | undefined> {
  if (tags.length === 0) return undefined;
  const agents = await api.list<KnownAgent>('/v1/agents', 'agents', {}).catch(() => undefined);
  if (!agents) return undefined;
  const known = new Set(agents.flatMap((agent) => agent.tags));
  const notes = tags
    .filter((tag) => !known.has(tag))
    .map((tag) => {
      const isId = agents.some(({ id }) => id === tag);
      const hint = isId ? ' (it is the id of a device)' : suggestion(tag, known);
      return `no device has the tag ${quote(tag)}${hint}`;
    });
  return notes.join('; ') || undefined;
}
