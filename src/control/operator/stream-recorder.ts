import { clip } from '../../base/text.js';
import type { Preface } from '../../protocol/preface.js';
import type { AuditEntry, Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import type { Action } from '../tokens/permission.js';
import type { Outcome, OutcomeListener } from './outcome.js';

/** The action that each type of stream counts as, for permissions and for the audit log. */
export const ACTIONS: Record<Preface['type'], Action> = {
  command: 'call',
  duplex: 'call',
  service: 'dial',
  datagram: 'dial',
  raw: 'dial',
  files: 'files',
  describe: 'read',
  ping: 'read',
};

/** Records one stream in the audit log and the metrics. */
export class StreamRecorder implements OutcomeListener {
  /** Cleanup functions that run when the stream ends. */
  readonly releases: (() => void)[] = [];
  readonly #control: ControlContext;
  readonly #source: Source;
  readonly #entry: AuditEntry & { action: Action };
  readonly #start = performance.now();
  #wasOpened = false;

  constructor(control: ControlContext, source: Source, id: string, preface: Preface) {
    const { type, name, operation, path } = preface;
    this.#control = control;
    this.#source = source;
    this.#entry = { action: ACTIONS[type], agent: clip(id, 256), name: name && clip(name, 256) };
    if (type !== 'files') return;
    this.#entry.operation = operation && clip(operation, 256);
    this.#entry.path = path && clip(path, 256);
  }

  opened(): void {
    this.#wasOpened = true;
    if (this.#entry.action === 'dial') this.#control.metrics.dials.inc({ outcome: 'ok' });
    this.#record('open');
  }

  /** `refused` means that the server refused the stream before it reached a device. */
  ended(outcome: Outcome, refused = false): void {
    for (const release of this.releases) release();
    const { metrics } = this.#control;
    const { action } = this.#entry;
    if (action === 'read') return;
    const elapsed = performance.now() - this.#start;
    this.#record(outcome, Math.round(elapsed), refused);
    if (action === 'call') metrics.calls.inc({ outcome });
    if (this.#wasOpened || action === 'files') return;
    if (action === 'call') metrics.callSeconds.observe(elapsed / 1000);
    else metrics.dials.inc({ outcome });
  }

  // The fields are listed one by one. On Node 20, a spread followed by more fields doubles the cost
  // of a line.
  #record(outcome: string, duration?: number, refused = false): void {
    const { action, agent, name, operation, path } = this.#entry;
    const entry = { action, agent, name, operation, path, outcome, duration };
    if (refused) this.#control.audit.refusal(this.#source, entry);
    else this.#control.audit.record(this.#source, entry);
  }
}
