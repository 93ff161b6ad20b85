import type { Socket } from 'node:net';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Server } from '../server/server.js';
import { KINDS } from './store/store.js';
import type { Tables } from './store/tables.js';

const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

/** One server's Prometheus metrics. Every label has a fixed set of values. */
export class Metrics {
  readonly registry = new Registry();
  readonly calls = this.#counter('calls_total', 'Commands that have ended', 'outcome');
  readonly dials = this.#counter('dials_total', 'Streams asked of services, or raw', 'outcome');
  readonly refusals = this.#counter('refusals_total', 'Logins and requests turned away', 'code');
  readonly callSeconds = new Histogram({
    name: 'backdial_call_duration_seconds',
    help: 'Time from asking for a command to its result, streaming commands aside',
    buckets: SECONDS,
    registers: [this.registry],
  });
  /** The socket of each link, and how many of its bytes have been added to the counter. */
  readonly #sockets = new Map<Socket, { received: number; sent: number }>();
  readonly #bytes = this.#counter(
    'bytes_total',
    'Bytes on links, framing included',
    'direction',
    () => this.#countNewBytes(this.#sockets.keys()),
  );

  constructor(server: Server, tables: Tables) {
    const links = server.registry;
    const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);
    this.#gauge('agents_online', 'Agents with a link to this server', () => links.size);
    this.#gauge('agents_known', 'Devices in the store', () => tables.devices.size);
    this.#gauge('streams_open', "Streams on the agents' links", () =>
      sum(links.links().map(({ session }) => session.streamCount)),
    );
    const { resumptions } = server;
    this.#gauge('links_suspended', 'Links that wait to be resumed', () => resumptions.suspended);
    const outcomes: Counter = this.#counter(
      'resumptions_total',
      'Links that were resumed, or that ended while they were suspended',
      'outcome',
      () => {
        outcomes.reset();
        for (const [outcome, count] of Object.entries(resumptions.counts)) {
          outcomes.inc({ outcome }, count);
        }
      },
    );
    this.#gauge('damaged_records', 'Records in the store that cannot be read', () =>
      sum(KINDS.map((kind) => tables[kind].damaged.length)),
    );
    this.#gauge('resident_memory_bytes', 'Memory of the process', () => process.memoryUsage.rss());
    this.#bytes.labels('received').inc(0);
    this.#bytes.labels('sent').inc(0);
    this.calls.labels('ok').inc(0);
    this.dials.labels('ok').inc(0);
    this.refusals.labels('UNAUTHORIZED').inc(0);
  }

  /**
   * Includes a socket in the byte counter. It reads the socket's own totals, so it adds no work to
   * the data path.
   */
  countBytesOf(socket: Socket): void {
    this.#sockets.set(socket, { received: 0, sent: 0 });
    socket.on('close', () => {
      this.#countNewBytes([socket]);
      this.#sockets.delete(socket);
    });
  }

  /**
   * Counts only increases. `bytesWritten` includes queued data, so it falls when a socket is
   * destroyed.
   */
  #countNewBytes(sockets: Iterable<Socket>): void {
    let [received, sent] = [0, 0];
    for (const socket of sockets) {
      const counted = this.#sockets.get(socket) ?? { received: 0, sent: 0 };
      const newlyRead = Math.max(0, socket.bytesRead - counted.received) || 0;
      const newlySent = Math.max(0, socket.bytesWritten - counted.sent) || 0;
      counted.received += newlyRead;
      counted.sent += newlySent;
      received += newlyRead;
      sent += newlySent;
    }
    this.#bytes.labels('received').inc(received);
    this.#bytes.labels('sent').inc(sent);
  }

  #counter(name: string, help: string, label: string, collect?: () => void): Counter {
    const registers = [this.registry];
    return new Counter({ name: `backdial_${name}`, help, labelNames: [label], registers, collect });
  }

  #gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `backdial_${name}`,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }
}
