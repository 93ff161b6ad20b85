// Answers the streams for a folder that the device has declared.
import { stat } from 'node:fs/promises';
import type { Folder } from '../../agent/folder-table.js';
import { BackdialError, CommandError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { FileStream } from '../../protocol/files/file-stream.js';
import { receiveFile, sendFile } from '../../protocol/files/transfer.js';
import type { Preface } from '../../protocol/preface.js';
import { STREAM_DONE, STREAM_START, encodeRecord } from '../../protocol/records.js';
import { explainFileError } from './file-errors.js';
import { withSink } from './file-sink.js';
import { CHUNK, withSource } from './file-source.js';
import { entryOf, listFolder, makeFolder } from './folders.js';
import { inside, namesIn } from './root.js';

export interface FolderSpec {
  path: string;
  writable: boolean;
}

/** The buffers of one stream. Counting them also bounds how many files are open at once. */
const STREAM_COST = 2 * CHUNK;

function perform(
  { path: root, writable }: FolderSpec,
  { name = '', operation = '', path = '' }: Preface,
  stream: FileStream,
): Promise<void> {
  const names = namesIn(path);
  if (!writable && (operation === 'write' || operation === 'mkdir')) {
    throw new CommandError(`the device offers ${quote(name)} only for reading`);
  }
  switch (operation) {
    case 'stat':
      return inside(root, names, async (found) =>
        stream.send(entryOf(names.at(-1) ?? name, await stat(found))),
      );
    case 'list':
      return inside(root, names, async (found) => {
        for await (const entries of listFolder(found)) await stream.send({ entries });
      });
    case 'read':
      return inside(root, names, (found) => withSource(found, (file) => sendFile(stream, file)));
    case 'write':
      return withSink(root, names, (sink) => receiveFile(stream, sink));
    case 'mkdir':
      return makeFolder(root, names);
    default:
      throw new BackdialError(
        'UNSUPPORTED',
        `the agent cannot ${quote(operation)} files; upgrade it`,
      );
  }
}

export function serveFolder(spec: FolderSpec): Folder {
  return {
    writable: spec.writable,
    async serve(preface, channel, limits) {
      channel.reserve(STREAM_COST);
      channel.write(encodeRecord(STREAM_START));
      try {
        await perform(spec, preface, new FileStream(channel, limits));
      } catch (error) {
        throw explainFileError(error);
      }
      channel.write(encodeRecord(STREAM_DONE));
      channel.close();
    },
  };
}
