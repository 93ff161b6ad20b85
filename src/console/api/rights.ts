// Decides which actions the console offers for a token. This only mirrors the server's rules: the
// server makes the real check.
import type { TokenInfo } from './types.js';

export interface Rights {
  /** Whether it may run at least one command. */
  call: boolean;
  mayCall: (name: string) => boolean;
  mayDial: (service: string) => boolean;
  mayBrowse: (folder: string) => boolean;
  kick: boolean;
  /** Whether it may change tags and forget devices. */
  manage: boolean;
  tokens: boolean;
}

export function rightsOf({ kind, tags, commands, services, files, readOnly }: TokenInfo): Rights {
  const unlimited = !readOnly && !commands && !services && !files;
  const named = readOnly ? [] : (commands ?? []);
  return {
    call: unlimited || named.length > 0,
    mayCall: (name) => unlimited || named.includes(name),
    mayDial: (service) => unlimited || (!readOnly && services?.includes(service) === true),
    mayBrowse: (folder) => unlimited || (!readOnly && files?.includes(folder) === true),
    kick: unlimited,
    manage: unlimited && !tags?.length,
    tokens: kind === 'admin',
  };
}
