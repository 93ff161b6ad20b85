import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { BackdialError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import { checkName } from '../../device/files/root.js';
import { Copy, type CopySettings, wasCut } from '../files/copy.js';
import { type Remote, remoteIn } from '../files/location.js';
import { Slots } from '../files/slots.js';
import { MANY, Tally, WAIT, selectDevices } from '../operator/many-devices.js';
import { withLink } from '../operator/link.js';
import { defineOperatorCommand } from '../operator/operator-command.js';
import { toggle } from '../options/kinds.js';
import { count } from '../options/quantities.js';
import { formatBytes, plural } from '../terminal/format.js';
import { print, remark } from '../terminal/output.js';
import { Progress, describeTransfer } from '../terminal/progress.js';
import { usageError } from '../usage-error.js';

const DEVICES_AT_ONCE = 16;
const FORM = 'write "cp FILE... AGENT:FOLDER/PATH", or "cp AGENT:FOLDER/PATH... TARGET"';

/** Says which words are on devices. That is the target alone, or all the sources. */
function remotesIn(sources: string[], target: string, many: boolean): Remote[] {
  const [from, to] = [sources.flatMap((word) => remoteIn(word) ?? []), remoteIn(target)];
  if (to && from.length > 0) {
    throw usageError(
      `it cannot copy from a device to a device: ${FORM}; a local name with a colon needs ./ before it`,
    );
  }
  if (target === '-')
    throw usageError('it cannot write to standard output; for a file named -, write ./-');
  if (sources.length === 0 || from.length !== (to ? 0 : sources.length)) {
    throw usageError(`${FORM}; a local name with a colon needs ./ before it`);
  }
  const remotes = to ? [to] : from;
  if (remotes.some(({ folder }) => !folder))
    throw usageError(`name a folder after the colon: ${FORM}`);
  if (remotes.every(({ id }) => many === (id === ''))) return remotes;
  throw usageError('name an agent before the colon, or give --tag or --all, but not both');
}

/** A folder in `target` for one device's files. An id may have any character, so it is encoded. */
function folderFor(target: string, id: string): string {
  const folder = join(target, checkName(encodeURIComponent(id)));
  mkdirSync(folder, { recursive: true });
  return folder;
}

function explainCut(error: unknown): never {
  if (!wasCut(error)) throw error;
  const { code, message } = error as BackdialError;
  throw new BackdialError(code, `${message}; run the same command again to continue`);
}

export const subcommand = defineOperatorCommand({
  arguments: { '<path...>': 'the sources and then the target; on a device, AGENT:FOLDER/PATH' },
  options: {
    recursive: { kind: toggle, short: 'r', help: 'copy folders, with all that is in them' },
    ...MANY,
    concurrency: { takes: 'N', kind: count, help: 'how many devices at once (default: 16)' },
    wait: WAIT,
  },
  examples: [
    'backdial cp kiosk-1:logs/app.log .',
    'backdial cp -r site kiosk-1:content/',
    'backdial cp video.mp4 :content/ --tag lobby',
  ],
  async run(context) {
    const { args, values, signal } = context;
    const [sources, target = ''] = [args.slice(0, -1), args.at(-1)];
    const { recursive = false, wait, timeout, concurrency = DEVICES_AT_ONCE } = values;
    const many = Boolean(values.tag ?? values.all);
    const remotes = remotesIn(sources, target, many);
    const uploads = remoteIn(target) !== undefined;
    const total = { done: 0, size: 0 };
    const progress = new Progress((seconds) => describeTransfer(total.done, total.size, seconds));
    const say = (line: string): void => {
      progress.clear();
      remark(line);
    };

    await withLink(context, async (client) => {
      /** Resolves with a summary, or with undefined if a file has failed. */
      const copyWith = async (device?: string): Promise<string | undefined> => {
        const own = { done: 0, files: 0, failures: 0 };
        const settings: CopySettings = {
          recursive,
          retries: Boolean(wait),
          count({ done = 0, size = 0, files = 0 }) {
            [total.done, total.size] = [total.done + done, total.size + size];
            [own.done, own.files] = [own.done + done, own.files + files];
          },
          skipped: (place) =>
            say(`${place}: skipped, because it is not a regular file or a folder`),
          failed({ message, code }) {
            own.failures++;
            say(`${message} (${code})`);
          },
        };
        for (const { id: named, folder, path } of remotes) {
          const id = device ?? named;
          const reach = client
            .dialer(id)
            .folder(folder, { wait, timeout: timeout && timeout + (wait ?? 0), signal });
          const copy = new Copy(reach, { id, folder, path }, settings);
          const local = device === undefined || uploads ? target : folderFor(target, device);
          const mustBeFolder = sources.length > 1 || /[\\/]$/.test(local);
          await (uploads ? copy.upload(sources) : copy.download(local, mustBeFolder)).catch(
            explainCut,
          );
        }
        return own.failures > 0
          ? undefined
          : `${plural(own.files, 'file')}, ${formatBytes(own.done)}`;
      };

      if (!many) {
        if (!(await copyWith())) process.exitCode = 1;
        return;
      }
      const ids = await selectDevices(client, context);
      const [slots, tally] = [new Slots(concurrency), new Tally(ids.length)];
      const copyWithOne = async (id: string): Promise<void> => {
        try {
          const summary = await copyWith(id);
          progress.clear();
          tally.add(summary ? 'succeeded' : 'failed');
          if (summary) print(`${printable(id)}: ${summary}`);
        } catch (error) {
          signal.throwIfAborted();
          progress.clear();
          remark(tally.addError(id, error));
        }
      };
      await Promise.all(ids.map((id) => slots.run(() => copyWithOne(id))));
      progress.stop();
      tally.finish();
    }).finally(() => progress.stop());
  },
});
