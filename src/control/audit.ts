import { closeSync, openSync } from 'node:fs';
import { appendLines, endsMidLine } from '../base/append-lines.js';
import { BackdialError, messageOf } from '../base/errors.js';
import { LineRate } from '../base/line-rate.js';
import type { Log } from '../base/log.js';
import { printable } from '../base/text.js';
import { bounded, isShort } from './audit-fields.js';
import type { TokenInfo } from './schemas.js';

/** The format of a line. */
const FORMAT = 1;
/** Refusals of one token that get a line each in a minute. The rest are only counted. */
const REFUSAL_LINES = 100;
/** How long after the first refusal without a line their number is written. */
const SUMMARY_DELAY = 60_000;
/** The outcomes of a change which mean that nothing was changed, because of what was asked. */
const REFUSED: unknown[] = [
  'UNAUTHORIZED',
  'FORBIDDEN',
  'INVALID_INPUT',
  'LIMIT_EXCEEDED',
  'NOT_FOUND',
];

/** Who is acting, and by which way in. */
export interface Source {
  token: TokenInfo;
  via: 'http' | 'gateway' | 'graphql' | 'link' | 'publish' | 'agent' | 'start' | 'program';
  address: string | undefined;
}

/** There is no field in which a secret or a payload could stand. */
export interface AuditEntry {
  action: string;
  agent?: string;
  /** The command or the service. */
  name?: string;
  /** `ok`, `open` for a stream that has begun, or an error code. */
  outcome?: string;
  /** Milliseconds. */
  duration?: number;
  /** The id of the token that was changed. */
  token?: string;
  tags?: readonly string[];
  /** What a new token allows. */
  grants?: TokenInfo;
  /** How many refusals got no line of their own. */
  unlogged?: number;
}

/** Who did what, in JSON lines. */
export class Audit {
  readonly #path: string;
  readonly #log: Log;
  readonly #refusals = new LineRate<string>(REFUSAL_LINES);
  /** By token. */
  readonly #unlogged = new Map<string, { source: Source; count: number }>();
  #summary: NodeJS.Timeout | undefined;
  #file: number | undefined;
  #lines = '';
  /** Whether the file may end in half a line: when it is new to us, or after a failed write. */
  #mayBeTorn = true;

  /** A path of `-` is standard output. */
  constructor(path: string, log: Log) {
    this.#path = path;
    this.#log = log;
    try {
      this.#open();
    } catch (cause) {
      const message = `cannot open the audit log (--audit): ${messageOf(cause)}`;
      throw new BackdialError('INVALID_OPTION', message, { cause });
    }
  }

  /** The lines of one turn of the event loop are written together. */
  record({ token, via, address }: Source, { outcome = 'ok', ...entry }: AuditEntry): void {
    const actor = { token: token.id, name: token.name, via, address };
    const line = { version: FORMAT, time: new Date().toISOString(), actor, ...entry, outcome };
    const checked = outcome === 'ok' && entry.action !== 'fan-out';
    let json = entry.tags ? undefined : JSON.stringify(line);
    if (json === undefined || !isShort(json)) json = JSON.stringify(bounded(line, checked));
    if (!this.#lines) setImmediate(this.#flush);
    this.#lines += `${printable(json)}\n`;
  }

  /** Records something that was not even begun. It costs its sender nothing, so the rate is bounded. */
  refusal(source: Source, entry: AuditEntry): void {
    const { id } = source.token;
    if (this.#refusals.take(id)) {
      this.record(source, entry);
      return;
    }
    this.#unlogged.set(id, { source, count: (this.#unlogged.get(id)?.count ?? 0) + 1 });
    this.#summary ??= setTimeout(() => this.#summarize(), SUMMARY_DELAY).unref();
  }

  /** A change is written before anyone is told of it. */
  change(source: Source, entry: AuditEntry): void {
    if (REFUSED.includes(entry.outcome)) this.refusal(source, entry);
    else this.record(source, entry);
    this.#flush();
  }

  /** Starts a new file, if the old one has been moved away. */
  reopen(): void {
    try {
      this.#open();
    } catch (error) {
      const reason = messageOf(error);
      this.#log.error('cannot reopen the audit log, so the old file stays in use', { reason });
    }
  }

  close(): void {
    this.#summarize();
    this.#flush();
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #summarize(): void {
    clearTimeout(this.#summary);
    this.#summary = undefined;
    for (const { source, count } of this.#unlogged.values()) {
      this.record(source, { action: 'refusals', unlogged: count, outcome: 'LIMIT_EXCEEDED' });
    }
    this.#unlogged.clear();
  }

  #open(): void {
    if (this.#path === '-') return;
    const file = openSync(this.#path, 'a', 0o600);
    this.close();
    this.#file = file;
    this.#mayBeTorn = true;
  }

  #append(lines: string, divert: (error: unknown, unwritten: string) => void): void {
    // Work that ends after the log was closed still gets its line.
    const file = this.#file ?? openSync(this.#path, 'a', 0o600);
    const start = this.#mayBeTorn && endsMidLine(this.#path) ? '\n' : '';
    const unwritten = appendLines(file, start + lines);
    this.#mayBeTorn = unwritten !== undefined;
    if (unwritten) divert(unwritten.error, unwritten.lines);
    if (file !== this.#file) closeSync(file);
  }

  readonly #flush = (): void => {
    const lines = this.#lines;
    this.#lines = '';
    if (!lines) return;
    // The ordinary log takes them, so that nothing is lost.
    const divert = (error: unknown, unwritten = lines): void => {
      const entries = unwritten.trim().split('\n');
      this.#log.error('cannot write the audit log', { reason: messageOf(error), entries });
    };
    try {
      if (this.#path === '-') process.stdout.write(lines, (error) => error && divert(error));
      else this.#append(lines, divert);
    } catch (error) {
      divert(error);
    }
  };
}
