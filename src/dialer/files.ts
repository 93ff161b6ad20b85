import { Deadline, within } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import { quote } from '../base/text.js';
import type { Channel } from '../mux/channel.js';
import { type Entry, type Operation, toEntry } from '../protocol/files/entries.js';
import { FileStream } from '../protocol/files/file-stream.js';
import * as transfer from '../protocol/files/transfer.js';
import { JSON_VALUE, STREAM_DONE, STREAM_START, unexpectedRecord } from '../protocol/records.js';
import { explainOldPeer } from './old-peer.js';
import { confirm } from './reply.js';
import { type CallOptions, DEFAULT_TIMEOUT, type Route, waitOf } from './route.js';

/**
 * A folder that a device offers. `timeout` limits only the start of each operation, and `signal`
 * ends one at any time. A path has slashes on every system, and starts from the folder.
 */
export class RemoteFolder {
  readonly #route: Route;
  readonly #id: string;
  readonly #name: string;
  readonly #options: CallOptions;

  constructor(route: Route, id: string, name: string, options: CallOptions) {
    this.#route = route;
    this.#id = id;
    this.#name = name;
    this.#options = options;
  }

  /** Describes what the path leads to, after any links. */
  stat(path: string): Promise<Entry> {
    return this.#perform('stat', path, async (stream) => {
      const entry = toEntry(await stream.receive());
      await stream.receive(STREAM_DONE);
      return entry;
    });
  }

  /** Passes on the entries in no order, a page at a time. `onPage` may throw to stop. */
  list(path: string, onPage: (entries: Entry[]) => void): Promise<void> {
    return this.#perform('list', path, async (stream) => {
      for (let page; (page = await stream.next()).type !== STREAM_DONE;) {
        if (page.type !== JSON_VALUE) throw unexpectedRecord(page.type);
        onPage([page.fields.entries].flat().map(toEntry));
      }
    });
  }

  mkdir(path: string): Promise<unknown> {
    return this.#perform('mkdir', path, (stream) => stream.receive(STREAM_DONE));
  }

  read(path: string, sink: transfer.Sink, onProgress?: transfer.OnProgress): Promise<void> {
    return this.#perform('read', path, async (stream) => {
      await transfer.receiveFile(stream, sink, onProgress);
      await stream.receive(STREAM_DONE);
    });
  }

  write(path: string, source: transfer.Source, onProgress?: transfer.OnProgress): Promise<void> {
    return this.#perform('write', path, async (stream) => {
      await transfer.sendFile(stream, source, onProgress);
      await stream.receive(STREAM_DONE);
    });
  }

  async #perform<T>(
    operation: Operation,
    path: string,
    work: (stream: FileStream) => Promise<T>,
  ): Promise<T> {
    const [channel, stream] = await this.#open(operation, path);
    const running = new Deadline('the transfer', { signal: this.#options.signal });
    running.onExpiry((error) => channel.reset(error));
    try {
      const result = await work(stream);
      channel.close();
      return result;
    } catch (error) {
      channel.reset(new BackdialError('ABORTED', 'the transfer was given up'));
      throw error;
    } finally {
      running.clear();
    }
  }

  #open(operation: Operation, path: string): Promise<[Channel, FileStream]> {
    const [route, id, name] = [this.#route, this.#id, this.#name];
    const wait = waitOf(this.#options);
    const what = `reaching the folder ${quote(name)}`;
    return within(what, this.#options, DEFAULT_TIMEOUT + wait, async (deadline) => {
      let channel: Channel | undefined;
      try {
        const opened = await route.open(
          id,
          { type: 'files', name, operation, path },
          deadline,
          wait,
        );
        channel = await confirm(opened, 'routed', route.limits, deadline);
        deadline.onExpiry((error) => opened.channel.reset(error));
        const stream = new FileStream(channel, route.limits);
        await stream.receive(STREAM_START);
        return [channel, stream];
      } catch (error) {
        channel?.close();
        throw explainOldPeer(
          error,
          channel ? `the agent ${quote(id)}` : 'the server',
          'carry files',
        );
      }
    });
  }
}
