import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { TokenInfo } from '../schemas.js';

/** What an operator may try to do. `dial` with no name is a raw stream. */
export type Action =
  'read' | 'call' | 'dial' | 'files' | 'kick' | 'tag' | 'forget' | 'metrics' | 'tokens' | 'publish';

export function onlyAShare(): BackdialError {
  const message = 'a share opens one service in a browser, and nothing else; open its link there';
  return new BackdialError('FORBIDDEN', message);
}

export function canSee({ tags }: TokenInfo, deviceTags: readonly string[]): boolean {
  return !tags?.length || tags.some((tag) => deviceTags.includes(tag));
}

function reasonToForbid(token: TokenInfo, action: Action, name?: string): string | undefined {
  const { kind, tags, commands, services, files, readOnly } = token;
  if (kind === 'admin' || action === 'read') return undefined;
  if (action === 'tokens') return 'only an admin token may manage tokens';
  if (action === 'publish') return 'only an admin token may manage publications';
  const ofWholeFleet = action === 'metrics' || action === 'tag' || action === 'forget';
  if (ofWholeFleet && tags?.length)
    return `a token that is limited to tags has no right to ${action}`;
  if (action === 'metrics') return undefined;
  if (readOnly) return 'this token may only read';
  if (!commands && !services && !files) return undefined;
  if (name === undefined)
    return 'this token is limited to the commands, services and folders that it names';
  const [allowed, what] =
    action === 'call'
      ? [commands, 'command']
      : action === 'files'
        ? [files, 'folder']
        : [services, 'service'];
  return allowed?.includes(name) ? undefined : `this token may not use the ${what} ${quote(name)}`;
}

function isShared(share: TokenInfo, action: Action, id?: string, name?: string): boolean {
  const { agent, services = [] } = share;
  return action === 'dial' && id === agent && name !== undefined && services.includes(name);
}

/**
 * The one permission check. It returns an error if the action is forbidden. For a device outside
 * the token's tags, the error is the same whether or not that device exists.
 */
export function forbids(
  token: TokenInfo,
  action: Action,
  device?: { id: string; tags: readonly string[] },
  name?: string,
): BackdialError | undefined {
  if (token.kind === 'share' && !isShared(token, action, device?.id, name)) return onlyAShare();
  const reason =
    device && !canSee(token, device.tags)
      ? `this token is limited to tags that ${quote(device.id)} does not have`
      : reasonToForbid(token, action, name);
  return reason === undefined ? undefined : new BackdialError('FORBIDDEN', reason);
}
