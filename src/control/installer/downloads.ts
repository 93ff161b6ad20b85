// The files that a device can download: those in the downloads folder, and backdial's own.
import { createHash } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { BackdialError, messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { type Download, openDownload } from './download.js';
import { BUNDLE, openOwnFile } from './own-files.js';

export const CHECKSUMS = 'SHA256SUMS';

/** The list is fixed, so that a request can never name another file, even one in the folder. */
const NAMES = [
  BUNDLE,
  ...['x64', 'arm64'].flatMap((arch) => [
    `backdial-linux-${arch}`,
    `backdial-darwin-${arch}`,
    `backdial-windows-${arch}.exe`,
  ]),
];

export class Downloads {
  readonly #folder: string | undefined;
  readonly #hashes = new Map<string, { stamp: string; hash: string }>();
  #listing: Promise<Map<string, string>> | undefined;

  /** Fails if the folder cannot be read, so that a mistyped path is found at the start. */
  static async open(folder: string | undefined): Promise<Downloads> {
    if (folder === undefined) return new Downloads(undefined);
    await readdir(folder).catch((cause: unknown) => {
      const message = `cannot read the downloads folder ${quote(folder)}: ${messageOf(cause)}`;
      throw new BackdialError('INVALID_OPTION', message, { cause });
    });
    return new Downloads(resolve(folder));
  }

  private constructor(folder: string | undefined) {
    this.#folder = folder;
  }

  /** Opens a file by its name. One in the folder takes the place of backdial's own. */
  async find(name: string): Promise<Download | undefined> {
    if (!NAMES.includes(name)) return undefined;
    return (await this.#inFolder(name)) ?? openOwnFile(name);
  }

  /** The SHA-256 of each file on offer, by name. Requests that arrive together share the work. */
  checksums(): Promise<Map<string, string>> {
    return (this.#listing ??= this.#list().finally(() => (this.#listing = undefined)));
  }

  async #inFolder(name: string): Promise<Download | undefined> {
    return this.#folder === undefined ? undefined : openDownload(join(this.#folder, name));
  }

  async #list(): Promise<Map<string, string>> {
    const published = await this.#published();
    const checksums = new Map<string, string>();
    for (const name of NAMES) {
      const inFolder = await this.#inFolder(name);
      const file = inFolder ?? (await openOwnFile(name));
      if (!file) continue;
      try {
        const given = inFolder && published.get(name);
        checksums.set(name, given ?? (await this.#hash(name, file)));
      } finally {
        await file.close();
      }
    }
    return checksums;
  }

  /** The build's own checksums come first, because they also reveal a bad copy in the folder. */
  async #published(): Promise<Map<string, string>> {
    const file = await this.#inFolder(CHECKSUMS);
    let text = '';
    try {
      for await (const piece of file?.pieces() ?? []) text += piece.toString('latin1');
    } finally {
      await file?.close();
    }
    const lines = text.matchAll(/^([\da-f]{64}) [ *](\S+)$/gim);
    return new Map([...lines].map(([, hash = '', name = '']) => [name, hash.toLowerCase()]));
  }

  async #hash(name: string, file: Download): Promise<string> {
    const { stamp } = file;
    const known = this.#hashes.get(name);
    if (known?.stamp === stamp) return known.hash;
    const sha256 = createHash('sha256');
    for await (const piece of file.pieces()) sha256.update(piece);
    const hash = sha256.digest('hex');
    this.#hashes.set(name, { stamp, hash });
    return hash;
  }
}
