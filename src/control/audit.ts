import { closeSync, openSync } from 'node:fs';
import { appendLines, endsMidLine } from '../base/append-lines.js';
import { BackdialError, messageOf } from '../base/errors.js';
import { LineRate } from '../base/line-rate.js';
import type { Log } from '../base/log.js';
import { printable } from '../base/text.js';
import { bounded, isShort } from './audit-fields.js';
import type { TokenInfo } from './schemas.js';

/** The version of the line format. */
const FORMAT = 1;
/** How many refusals are logged for one token in a minute. The rest are only counted. */
const REFUSAL_LINES = 100;
/** How long after the first unlogged refusal the count of such refusals is written. */
const SUMMARY_DELAY = 60_000;
/** The outcomes which mean that the request was refused, and nothing was changed. */
const REFUSED: unknown[] = [
  'UNAUTHORIZED',
  'FORBIDDEN',
  'INVALID_INPUT',
  'LIMIT_EXCEEDED',
  'NOT_FOUND',
];

/** Who is acting, and through which interface. */
export interface Source {
  token: TokenInfo;
  via:
    | 'http'
    | 'gateway'
    | 'web'
    | 'graphql'
    | 'link'
    | 'publish'
    | 'agent'
    | 'start'
    | 'acme'
    | 'job'
    | 'program';
  address: string | undefined;
  /** The job for which the server acts with this token. */
  job?: string;
}

/** One audited action. By design, it has no field for a secret or a payload. */
export interface AuditEntry {
  action: string;
  agent?: string;
  /** The command, the service or the folder. */
  name?: string;
  /** What was done in a folder, and where. */
  operation?: string;
  path?: string;
  /** `ok`, `open` for a stream that has begun, or an error code. */
  outcome?: string;
  /** Milliseconds. */
  duration?: number;
  /** The id of the token that was changed. */
  token?: string;
  /** The host name or the address of the publication that was changed. */
  publication?: string;
  /** The id of the job that was changed, and how many devices that concerns. */
  job?: string;
  devices?: number;
  tags?: readonly string[];
  /** What a new token allows. */
  grants?: TokenInfo;
  /** How many refusals were counted but not logged. */
  unlogged?: number;
}

/** Writes the audit log, which records who did what as JSON lines. */
export class Audit {
  readonly #path: string;
  readonly #log: Log;
  readonly #refusals = new LineRate<string>(REFUSAL_LINES);
  /** The count of unlogged refusals, by token id. */
  readonly #unlogged = new Map<string, { source: Source; count: number }>();
  #summary: NodeJS.Timeout | undefined;
  #file: number | undefined;
  #lines = '';
  /** Whether the file may end in a partial line. That is so after opening it or a failed write. */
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

  /** Queues a line. All lines from one turn of the event loop are written together. */
  record({ token, via, address, job }: Source, { outcome = 'ok', ...entry }: AuditEntry): void {
    const actor = { token: token.id, name: token.name, via, address, job };
    const line = { version: FORMAT, time: new Date().toISOString(), actor, ...entry, outcome };
    const checked = outcome === 'ok' && entry.action !== 'fan-out';
    let json = entry.tags ? undefined : JSON.stringify(line);
    if (json === undefined || !isShort(json)) json = JSON.stringify(bounded(line, checked));
    if (!this.#lines) setImmediate(this.#flush);
    this.#lines += `${printable(json)}\n`;
  }

  /**
   * Records a request that was refused before it started. Such requests cost the sender nothing, so
   * their lines are rate limited.
   */
  refusal(source: Source, entry: AuditEntry): void {
    const { id } = source.token;
    if (this.#refusals.take(id)) {
      this.record(source, entry);
      return;
    }
    this.#unlogged.set(id, { source, count: (this.#unlogged.get(id)?.count ?? 0) + 1 });
    this.#summary ??= setTimeout(() => this.#summarize(), SUMMARY_DELAY).unref();
  }

  /**
   * Records a change and writes it at once, so that it is logged before the caller gets a response.
   */
  change(source: Source, entry: AuditEntry): void {
    if (REFUSED.includes(entry.outcome)) this.refusal(source, entry);
    else this.record(source, entry);
    this.#flush();
  }

  /** Reopens the path, for log rotation. */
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
    // Open the file again for work that ends after the log was closed.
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
    // Lines that cannot be written go to the server's ordinary log, so that they are not lost.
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
