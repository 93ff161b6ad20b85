// Builds all that a device offers from its options. The start, a reload and --check all use it. A
// new kind of offer goes in OFFER_KEYS, `gatherOffer` and `namesIn` here, and in `Responder.offer`.
import type { Offer } from '../../agent/responder.js';
import { within } from '../../base/deadline.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import type { ProcessGroups } from '../../device/process-group.js';
import { isFolder } from '../../device/start-failure.js';
import { foreseeFailure } from '../../device/start-program.js';
import type { AgentValues } from './agent-options.js';
import { folderSpec } from './folder-spec.js';
import { gatherCommands } from './gather-commands.js';

/** The options that a reload applies. A change to any other needs a restart. */
export const OFFER_KEYS = ['commands', 'modules', 'shell', 'services', 'files', 'facts'] as const;

/** Milliseconds after which a module that is still loading counts as stuck. */
const LOAD_TIMEOUT = 30_000;

export async function gatherOffer(
  values: AgentValues,
  groups: ProcessGroups,
  log: Log,
): Promise<Offer> {
  const commands = await gatherCommands(values, groups, log);
  return { commands, services: values.services, folders: await gatherFolders(values) };
}

async function gatherFolders({ files }: AgentValues): Promise<Offer['folders']> {
  if (!files) return undefined;
  const { serveFolder } = await import('../../device/files/serve-folder.js');
  const entries = Object.entries(files);
  return Object.fromEntries(entries.map(([name, text]) => [name, serveFolder(folderSpec(text))]));
}

/** Rejects if `gathering` is stuck, so that one module cannot block a check or all later reloads. */
export function unlessStuck(gathering: Promise<Offer>): Promise<Offer> {
  return within('loading the modules', {}, LOAD_TIMEOUT, (deadline) => deadline.race(gathering));
}

export function namesIn(offer: Offer): Record<string, string[]> {
  const { commands = {}, services = {}, folders } = offer;
  const names = { commands: Object.keys(commands), services: Object.keys(services) };
  return folders ? { ...names, folders: Object.keys(folders) } : names;
}

/** Returns a message for each folder that is missing now. It may yet be mounted. */
export function folderFaults({ files = {} }: AgentValues): string[] {
  return Object.entries(files).flatMap(([name, text]) => {
    const { path } = folderSpec(text);
    return isFolder(path) ? [] : [`the folder ${quote(name)} is not there: ${quote(path)}`];
  });
}

/** Returns a message for each command whose program could not be started now. */
export function programFaults({ commands = {} }: AgentValues): string[] {
  return Object.entries(commands).flatMap(([name, spec]) => {
    const reason = foreseeFailure(spec, process.env);
    const program = quote(spec.run[0] ?? '');
    return reason ? [`the command ${quote(name)} cannot run ${program}: ${reason}`] : [];
  });
}
