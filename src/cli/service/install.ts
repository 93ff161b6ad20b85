// Installs, upgrades and removes a service. Each either finishes, or leaves the machine as it was.
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stampOf } from '../options/sources.js';
import { usageError } from '../usage-error.js';
import { accountOf } from './account.js';
import { type Changes, type Owner, allOrNothing } from './changes.js';
import type { InitSystem, Layout, Service } from './init-system.js';
import type { Plan } from './plan.js';
import { saveSettings } from './settings.js';
import { runTool } from './system-tool.js';
import { checkConfig, tryLink } from './trial.js';

/** In milliseconds: how long a new agent must stay up, and how long a server may take to listen. */
const SETTLE = 1500;
const LISTEN_TIMEOUT = 60_000;
const POLL = 250;

function requireRoot(): void {
  if ((process.getuid?.() ?? 0) !== 0) throw usageError('only root can do this; run it with sudo');
}

/** Makes a rollback end by bringing back the old service, once its files are in place again. */
function restoreLast(init: InitSystem, layout: Layout, changes: Changes): () => void {
  const [enabled, running] = [init.isEnabled(layout), init.isRunning(layout)];
  let disturbed = false;
  changes.onRollBack(() => {
    if (!disturbed) return;
    if (init.isUp()) init.reload(layout);
    if (enabled) init.enable(layout);
    if (running) init.restart(layout);
  });
  return () => void (disturbed = true);
}

/** Gives the state of an earlier install to the account, which may be another one now. */
function handOver({ state, user }: Service, account: Owner | undefined, changes: Changes): void {
  const old = statSync(state, { throwIfNoEntry: false });
  if (!account || !old || old.uid === account.uid) return;
  const give = ({ uid, gid }: Owner): void => void runTool('chown', '-RhP', `${uid}:${gid}`, state);
  changes.record(`Gave ${state} to ${user}`, () => give(old));
  give(account);
}

function placeProgram({ service, program }: Plan, changes: Changes): void {
  for (const [path, source] of program.copies) changes.write(path, readFileSync(source), 0o755);
  // An earlier install may have had another form.
  const folder = service.programFolder;
  for (const name of existsSync(folder) ? readdirSync(folder) : []) {
    const path = join(folder, name);
    const isOurs = /^(backdial|node|backdial-agent\.mjs)(\.exe)?$/.test(name);
    if (isOurs && !program.words.includes(path)) changes.remove(path);
  }
}

/** Starts the service, and throws if it does not stay up. */
async function start(
  init: InitSystem,
  { service, kept }: Plan,
  signal: AbortSignal,
): Promise<void> {
  // A server writes this file once it listens.
  const address = join(kept, 'server.json');
  const stale = ['', stampOf(address)];
  const isServer = service.role === 'server';
  init.restart(service);
  const end = Date.now() + (isServer ? LISTEN_TIMEOUT : SETTLE);
  do {
    await sleep(POLL, undefined, { signal });
    if (!init.isRunning(service)) {
      throw new Error(`${service.name} did not stay up: ${init.lastWords(service) || 'no log'}`);
    }
    if (isServer && !stale.includes(stampOf(address))) return;
  } while (Date.now() < end);
  if (isServer) throw new Error(`the server did not begin to listen: ${init.lastWords(service)}`);
}

/** Resolves with a sentence for each change. */
export function install(init: InitSystem, plan: Plan, signal: AbortSignal): Promise<string[]> {
  const { service, program, config, kept } = plan;
  const { name, role } = service;
  requireRoot();
  if (program.fault) throw usageError(program.fault);
  const isUp = init.isUp();
  // Once the server may know a new credential, removing it would lock the device out of its id.
  const isNew = !existsSync(kept);
  let mayHaveEnrolled = false;
  const keepsCredential = (): boolean => isNew && mayHaveEnrolled && existsSync(kept);

  const work = async (changes: Changes): Promise<void> => {
    const disturb = restoreLast(init, service, changes);
    const wasRunning = init.isRunning(service);
    init.prepare(service, changes);
    const account = accountOf(service.user);
    handOver(service, account, changes);
    for (const folder of [service.state, ...service.writes]) {
      changes.folder(folder, 0o700, account, keepsCredential);
    }
    placeProgram(plan, changes);
    const reconfigured = await saveSettings(config, service, account, changes);
    await checkConfig(service, account, signal);
    signal.throwIfAborted();
    // A disk image must not enrol, or all its copies would be one device.
    if (role === 'agent' && isUp && reconfigured) {
      changes.record(await tryLink(service, account, signal));
      mayHaveEnrolled = true;
      signal.throwIfAborted();
    }

    for (const [path, text] of init.render(service)) changes.write(path, text, 0o644);
    if (changes.made.length === 0 && wasRunning && init.isEnabled(service)) return;
    disturb();
    if (isUp) init.reload(service);
    const wasEnabled = init.isEnabled(service);
    init.enable(service);
    if (!wasEnabled) changes.record(`Set ${name} to start at boot`, () => init.disable(service));
    if (!isUp) {
      changes.record(`Did not start ${name}, because systemd is not running here`);
      return;
    }
    changes.record(`${wasRunning ? 'Restarted' : 'Started'} ${name}`, () => init.stop(service));
    await start(init, plan, signal);
  };
  return allOrNothing(work, () =>
    keepsCredential() ? `${kept} stays, so that the device keeps its id` : undefined,
  );
}

/** Removes the service and its program. The config, the state and the account stay. */
export function uninstall(init: InitSystem, layout: Layout): Promise<string[]> {
  requireRoot();
  const isUp = init.isUp();
  return allOrNothing((changes) => {
    restoreLast(init, layout, changes)();
    if (isUp) {
      init.stop(layout);
      changes.record(`Stopped ${layout.name}`);
    }
    if (init.isEnabled(layout)) init.disable(layout);
    changes.remove(layout.definition);
    changes.remove(layout.programFolder);
    if (isUp) init.reload(layout);
  });
}
