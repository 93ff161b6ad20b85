import { BackdialError } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import type { Entry } from '../../protocol/files/entries.js';
import { atPlace, listRemote, showRemote } from '../files/copy.js';
import { remoteIn } from '../files/location.js';
import { withLink } from '../operator/link.js';
import { WAIT } from '../operator/many-devices.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { type Row, columns } from '../terminal/columns.js';
import { formatBytes } from '../terminal/format.js';
import { print, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const MARKS = { file: '', folder: '/', link: '@', other: '?' };

function rowOf({ name, type, size, modified }: Entry): Row {
  const time = `${modified.slice(0, 16).replace('T', ' ')}Z`;
  return [time, type === 'file' ? formatBytes(size) : undefined, name + MARKS[type]];
}

export const subcommand = defineOperatorCommand({
  arguments: { '<place>': 'AGENT:FOLDER/PATH, or AGENT alone for the folders that it offers' },
  options: { wait: WAIT, json: JSON_OUTPUT },
  examples: [
    'backdial ls kiosk-1',
    'backdial ls kiosk-1:logs',
    'backdial ls kiosk-1:logs/old --json',
  ],
  async run(context) {
    const {
      args: [word = ''],
      values,
      signal,
    } = context;
    const { wait, timeout, json } = values;
    const remote = remoteIn(word) ?? { id: word, folder: '', path: '' };
    if (!remote.id)
      throw usageError(`name an agent before the colon, as in kiosk-1${printable(word)}`);
    const options = { wait, timeout: timeout && timeout + (wait ?? 0), signal };
    await withLink(context, async (client) => {
      const device = client.dialer(remote.id);
      if (!remote.folder) {
        const { folders } = await device.describe(options);
        const message = `${quote(remote.id)} offers no folders; its owner can start the agent with --files`;
        if (!folders) throw new BackdialError('UNKNOWN_SERVICE', message);
        const rows = folders.map(({ name, writable }) => [
          name,
          writable ? 'read and write' : 'read only',
        ]);
        print(...(json ? [toJson(folders)] : columns(rows)));
        return;
      }
      const folder = device.folder(remote.folder, options);
      try {
        const found = await folder.stat(remote.path);
        const entries = found.type === 'folder' ? await listRemote(folder, remote.path) : [found];
        entries.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
        if (json) print(toJson(entries));
        else if (entries.length > 0) print(columns(entries.map(rowOf)).join('\n'));
      } catch (error) {
        throw atPlace(showRemote(remote), error);
      }
    });
  },
});
