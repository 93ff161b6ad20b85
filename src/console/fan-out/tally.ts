import type { DeviceResult, Value } from '../api/commands.js';
import type { Failure } from '../api/failure.js';
import { contentOf, sizeOf, summaryOf } from '../results/content.js';
import { excerpt } from '../text/visible.js';

/** Full results are kept up to this many bytes in total. Later results keep only their summary. */
const MAX_KEPT = 64 * 1024 * 1024;
const SUMMARY_LENGTH = 200;

export interface Row {
  id: string;
  ok: boolean;
  code?: string;
  summary: string;
  /** The full result. It is absent if `MAX_KEPT` had been reached. */
  whole?: Value | Failure;
}

/** The results of a fan-out so far, in order of arrival. */
export class Tally {
  readonly all: Row[] = [];
  readonly ok: Row[] = [];
  readonly failed: Row[] = [];
  readonly command: string;
  readonly total: number;
  #kept = 0;

  constructor(command: string, total: number) {
    this.command = command;
    this.total = total;
  }

  add(result: DeviceResult): void {
    const { id } = result;
    if ('value' in result) {
      const content = contentOf(result.value);
      const summary = summaryOf(content, SUMMARY_LENGTH);
      this.#push({ id, ok: true, summary }, result.value, sizeOf(content));
    } else {
      const { code, message, details } = result.failure;
      const row = { id, ok: false, code, summary: excerpt(message, SUMMARY_LENGTH) };
      this.#push(row, result.failure, JSON.stringify([message, details]).length);
    }
  }

  #push(row: Row, whole: Value | Failure, size: number): void {
    const fits = this.#kept + size <= MAX_KEPT;
    if (fits) this.#kept += size;
    // The summary is cloned, because a slice of a string keeps the whole string in memory.
    const kept = fits ? { ...row, whole } : structuredClone(row);
    this.all.push(kept);
    (row.ok ? this.ok : this.failed).push(kept);
  }
}
