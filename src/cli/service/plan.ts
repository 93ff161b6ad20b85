// Works out what an install would set up. It changes nothing, so --print uses it too.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { printable, quote } from '../../base/text.js';
import { proxyFromEnvironment } from '../../net/proxy-environment.js';
import { addressOf } from '../../net/server-url.js';
import { OPTIONS as AGENT_OPTIONS } from '../device/agent-options.js';
import { type Layer, type Table, mappingLayer, resolveOptions } from '../options/table.js';
import { usageError } from '../usage-error.js';
import { hasAccount } from './account.js';
import type { InitSystem, Role, Service } from './init-system.js';
import { type Program, programFor } from './program.js';
import { type Settings, gatherSettings } from './settings.js';

export interface Request {
  role: Role;
  /** The options of `backdial agent` or `backdial server`. */
  table: Table;
  layers: Layer[];
  hasConfig: boolean;
  user: string | undefined;
}

export interface Plan {
  service: Service;
  program: Program;
  config: { table: Table; settings: Settings; path: string };
  /** The agent's credential file, or the server's data folder. */
  kept: string;
}

function userFor(init: InitSystem, { role, user }: Request): string {
  const layout = init.layout(role);
  const installed = attempt(() => init.userIn(readFileSync(layout.definition, 'utf8')));
  if (user === undefined) return installed ?? layout.user;
  if (!/^[a-z_][\w.-]{0,31}$/i.test(user)) {
    throw usageError(`--user: ${quote(user)} is not the name of an account`);
  }
  // Only backdial's own account is made, so that a mistyped name does not become one.
  if (process.platform === 'win32' || user === layout.user || hasAccount(user)) return user;
  throw usageError(`--user: there is no account ${quote(user)}; make it, or leave --user out`);
}

/** The proxy that a variable such as HTTPS_PROXY sets. The service will not see that variable. */
function inheritedProxy({ server }: Settings): string | undefined {
  const layer = mappingLayer(AGENT_OPTIONS, { server: server ?? null }, (name) => ({
    name,
    folder: '.',
  }));
  const [url] = resolveOptions(AGENT_OPTIONS, [layer]).server ?? [];
  return url && proxyFromEnvironment(addressOf(url), url.protocol === 'wss:');
}

export function planFor(init: InitSystem, request: Request): Plan {
  const { role, table, layers, hasConfig } = request;
  const layout = init.layout(role);
  const path = join(layout.configFolder, `${role}.yaml`);
  const settings = gatherSettings(table, layers, hasConfig, path);
  const proxy = settings.proxy ?? inheritedProxy(settings);
  if (proxy) settings.proxy = proxy;
  const { credentialFile, data, audit } = settings as Record<string, string | undefined>;
  const program = programFor(role, layout.programFolder);

  const isAgent = role === 'agent';
  const kept = isAgent
    ? (credentialFile ?? join(layout.state, 'credential.json'))
    : (data ?? layout.state);
  const keptFlag = isAgent ? '--credential-file' : '--data';
  const command = [...program.words, role, '--config', path, keptFlag, kept];
  const writes = [isAgent ? dirname(kept) : kept];
  if (audit && audit !== '-' && dirname(audit) !== kept) writes.push(dirname(audit));
  // No init system has a safe way to write a line break in a path.
  const odd = [...command, ...writes].find((word) => printable(word) !== word);
  if (odd) throw usageError(`the path ${quote(odd)} has a control character; choose another`);
  const service = { ...layout, role, user: userFor(init, request), command, writes };
  return { service, program, config: { table, settings, path }, kept };
}
