// What the commands that act on many devices share: choosing them, and counting how each ended.
import { BackdialError, hasCode, messageOf } from '../../base/errors.js';
import type { Client } from '../../client/client.js';
import { toggle } from '../options/kinds.js';
import { duration } from '../options/quantities.js';
import type { Option, Table } from '../options/table.js';
import { plural } from '../terminal/format.js';
import { remark } from '../terminal/output.js';
import type { Api } from './api.js';
import { type OperatorRun, TAG_FILTER } from './operator-command.js';
import { unknownTags } from './unknown-tags.js';

export const MANY = {
  tag: { ...TAG_FILTER, alternative: 'all', help: 'every device that has all of these tags' },
  all: { kind: toggle, help: 'every device' },
} satisfies Table;

export const WAIT = {
  takes: 'TIME',
  kind: duration,
  help: 'how long to wait for a device or a server that is away',
} satisfies Option;

export async function noDeviceMatches(
  api: Api,
  tags: string[] | undefined,
): Promise<BackdialError> {
  const remedy = (await unknownTags(api, tags)) ?? 'see "backdial agents"';
  return new BackdialError('NOT_FOUND', `no device matches; ${remedy}`);
}

/** Resolves with the ids of the known devices that match. It rejects if there is none. */
export async function selectDevices(
  client: Client,
  { values, signal, api }: OperatorRun<typeof MANY>,
): Promise<string[]> {
  const agents = await client.agents({ tags: values.tag, offline: true, signal });
  if (agents.length === 0) throw await noDeviceMatches(api(), values.tag);
  return agents.map(({ id }) => id);
}

export class Tally {
  readonly #total: number;
  readonly #counts = { succeeded: 0, failed: 0, offline: 0 };
  #done = 0;

  constructor(total: number) {
    this.#total = total;
  }

  get progress(): string {
    return `${this.#done} of ${this.#total}: ${this.#summary()}`;
  }

  add(outcome: 'succeeded' | 'failed' | 'offline'): void {
    this.#done++;
    this.#counts[outcome]++;
  }

  /** Counts a device's error, and returns the line that reports it. */
  addError(id: string, error: unknown): string {
    this.add(hasCode(error, 'AGENT_OFFLINE') ? 'offline' : 'failed');
    return `${id}: ${messageOf(error)}${error instanceof BackdialError ? ` (${error.code})` : ''}`;
  }

  /** Prints the totals, and sets the exit code to 1 unless every device succeeded. */
  finish(): void {
    const left = this.#total - this.#done;
    const unheard = left > 0 ? `, ${left} not heard from` : '';
    if (this.#total > 0) remark(`${plural(this.#total, 'device')}: ${this.#summary()}${unheard}`);
    if (this.#counts.succeeded < this.#total) process.exitCode = 1;
  }

  #summary(): string {
    return Object.entries(this.#counts)
      .map(([outcome, count]) => `${count} ${outcome}`)
      .join(', ');
  }
}
