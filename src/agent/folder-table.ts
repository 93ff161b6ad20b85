import { BackdialError, toBackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { suggestion } from '../base/spelling.js';
import { quote } from '../base/text.js';
import type { Description } from '../dialer/commands.js';
import type { Channel } from '../mux/channel.js';
import type { Preface } from '../protocol/preface.js';
import { refuse } from '../protocol/records.js';
import { offered } from './command-table.js';

/** A folder that a device offers. `device/files/` makes these, and is loaded only if there is one. */
export interface Folder {
  writable: boolean;
  /** Answers a stream. What it rejects with is sent as the answer. */
  serve(preface: Preface, channel: Channel, limits: Limits): Promise<void>;
}

export class FolderTable {
  readonly #folders: Map<string, Folder>;

  constructor(folders: Record<string, Folder> = {}) {
    this.#folders = new Map(Object.entries(folders));
  }

  serve(
    preface: Preface,
    channel: Channel,
    limits: Limits,
    report: (error: unknown) => void,
  ): void {
    const { name = '' } = preface;
    const folder = this.#folders.get(name);
    if (!folder) {
      const names = [...this.#folders.keys()];
      const message = `there is no folder ${quote(name)}${suggestion(name, names)}; ${offered(names)}`;
      throw new BackdialError('UNKNOWN_SERVICE', message);
    }
    folder.serve(preface, channel, limits).catch((error: unknown) => {
      if (!(error instanceof BackdialError)) report(error);
      refuse(channel, toBackdialError(error));
    });
  }

  /** It is undefined if there are none, so that such an agent's description is as it always was. */
  describe(): Description['folders'] {
    const all = [...this.#folders].map(([name, { writable }]) => ({ name, writable }));
    return all.length > 0 ? all : undefined;
  }
}
