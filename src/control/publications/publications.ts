import { isDeepStrictEqual } from 'node:util';
import { formatAddress } from '../../base/address.js';
import { BackdialError, hasCode, messageOf } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import { quote } from '../../base/text.js';
import type { Server } from '../../server/server.js';
import type { Audit } from '../audit.js';
import { unknownAgent } from '../fleet/fleet.js';
import type { TokenInfo } from '../schemas.js';
import { type DeviceRecord, FORMAT, type PublicationRecord } from '../store/records.js';
import type { Table } from '../store/table.js';
import type { Tables } from '../store/tables.js';
import { builtInAdmin } from '../tokens/access.js';
import type { Hosts } from '../web/hosts.js';
import type { PublicationInfo, Wanted } from './schemas.js';
import { type OpenPort, Served, type ServedParts, idOf } from './served.js';

/** Where a public host name leads, and the token with which its visitors act. */
export interface PublishedHost {
  agent: string;
  service: string;
  token: TokenInfo;
}

interface Parts extends ServedParts {
  server: Server;
  tables: Tables;
  hosts: Hosts;
  audit: Audit;
}

const SERVER = { token: builtInAdmin('server'), via: 'publish', address: undefined } as const;

function isOf(device: DeviceRecord | undefined, { instance }: PublicationRecord): boolean {
  return device !== undefined && device.instance === instance;
}

function conflict(message: string): BackdialError {
  return new BackdialError('CONFLICT', message);
}

/** The stored host names and ports that lead to services. This node serves what the store holds. */
export class Publications {
  readonly #control: Parts;
  readonly #open: OpenPort;
  readonly #table: Table<'publications'>;
  readonly #devices: Table<'devices'>;
  readonly #served = new Map<string, Served>();
  readonly #turns = new KeyedQueue();
  /** The publication that is being stored. Its port is already open. */
  #adding: Served | undefined;
  #running = false;

  constructor(control: Parts, open: OpenPort) {
    this.#open = open;
    this.#control = control;
    this.#table = control.tables.publications;
    this.#devices = control.tables.devices;
    this.#table.onChange((id) => void this.#follow(id));
    this.#devices.onChange((agent, now, before) => {
      if (now && before && now.instance === before.instance) return;
      for (const record of this.#table.values()) {
        if (record.agent === agent) void this.#follow(record.id);
      }
    });
  }

  /** Serves what is stored. A port that cannot be opened is logged and retried. */
  async start(): Promise<void> {
    this.#running = true;
    await Promise.all(Array.from(this.#table.values(), ({ id }) => this.#follow(id)));
  }

  /** `hostname` is in lower case, with no port. */
  byHost(hostname: string): PublishedHost | undefined {
    const served = this.#served.get(hostname);
    if (served?.record.host === undefined || this.#control.hosts.whyReserved(hostname))
      return undefined;
    return { agent: served.record.agent, service: served.record.service, token: served.token };
  }

  list(): PublicationInfo[] {
    const records = [...this.#table.values()].filter((record) => this.#hasDevice(record));
    return records.sort((a, b) => (a.id < b.id ? -1 : 1)).map((record) => this.#infoOf(record));
  }

  /**
   * Stores a publication, unless the same one exists. Its port is opened first, so that nothing is
   * stored if the port is taken.
   */
  add(wanted: Wanted, protocol: PublicationRecord['protocol']): Promise<PublicationInfo> {
    return this.#turns.run('add', async () => {
      const reserved = wanted.host && this.#control.hosts.whyReserved(wanted.host);
      if (reserved) throw conflict(reserved);
      const device = await this.#devices.fresh(wanted.agent);
      if (!device) throw unknownAgent(wanted.agent);
      const { instance } = device;
      const createdAt = new Date().toISOString();
      const record = {
        version: FORMAT,
        id: '',
        ...wanted,
        protocol,
        ...(instance && { instance }),
        createdAt,
      } as const;
      const known = await this.#table.fresh(idOf(record));
      if (known && (await this.#isKept(known))) return this.#infoOf(sameAs(known, record));
      this.#checkRoom();
      const served = new Served(this.#control, this.#open, record);
      try {
        const listen = await served.listen().catch((cause: unknown) => {
          throw hasCode(cause, 'LISTEN_FAILED') ? conflict(cause.message) : cause;
        });
        const bound = listen ? { ...record, listen } : record;
        const made = (served.record = { ...bound, id: idOf(bound) });
        this.#adding = served;
        const stored = await this.#table.update(made.id, async (now) =>
          now && (await this.#isKept(now)) ? sameAs(now, made) : made,
        );
        return this.#infoOf(stored ?? made);
      } finally {
        this.#adding = undefined;
        if (this.#served.get(served.record.id) !== served) served.destroy();
      }
    });
  }

  /** Removes a publication, which ends its connections on every node. */
  async remove(id: string): Promise<PublicationInfo> {
    let removed!: PublicationInfo;
    await this.#table.update(id, (now) => {
      const message = `nothing is published as ${quote(id)}; list the publications to see them`;
      if (!now) throw new BackdialError('NOT_FOUND', message);
      removed = this.#infoOf(now);
      return undefined;
    });
    return removed;
  }

  /** Closes the ports, and resolves once their connections have ended. */
  async drain(): Promise<void> {
    this.#running = false;
    await Promise.all(Array.from(this.#served.values(), (served) => served.drain()));
  }

  destroy(): void {
    this.#running = false;
    for (const served of this.#served.values()) served.destroy();
    this.#served.clear();
  }

  #checkRoom(): void {
    const { publications: most } = this.#control.server.settings.limits;
    if (this.#table.size < most) return;
    const message = `there are already ${most} publications; remove one, or raise limits.publications`;
    throw new BackdialError('LIMIT_EXCEEDED', message);
  }

  #hasDevice(record: PublicationRecord): boolean {
    return isOf(this.#devices.peek(record.agent), record);
  }

  /** Like `hasDevice`, but asks the store, since a node may hear of a publication before its device. */
  async #isKept(record: PublicationRecord): Promise<boolean> {
    await this.#devices.reread(record.agent);
    return isOf(this.#devices.peekStored(record.agent), record);
  }

  /** Makes what this node serves under `id` match the stored record. */
  async #follow(id: string): Promise<void> {
    const record = this.#table.peek(id);
    const wanted = record && this.#hasDevice(record) ? record : undefined;
    const current = this.#served.get(id);
    if (current && isDeepStrictEqual(current.record, wanted)) return;
    this.#served.delete(id);
    current?.destroy();
    if (!this.#running || !record) return;
    if (!wanted) return this.#removeIfForgotten(record);
    const opened = isDeepStrictEqual(this.#adding?.record, wanted) ? this.#adding : undefined;
    const served = opened ?? new Served(this.#control, this.#open, wanted);
    if (opened) this.#adding = undefined;
    this.#served.set(id, served);
    await served.start();
  }

  /** Removes the record of a forgotten device. If that fails, it still leads nowhere. */
  async #removeIfForgotten({ id, agent, service: name }: PublicationRecord): Promise<void> {
    const { audit, log } = this.#control;
    try {
      let found: PublicationRecord | undefined;
      const left = await this.#table.update(id, async (now) => {
        found = now;
        return now && (await this.#isKept(now)) ? now : undefined;
      });
      if (!found || left) return;
      audit.change(SERVER, { action: 'publication.remove', agent, name, publication: id });
    } catch (error) {
      const reason = messageOf(error);
      log.warn('a publication has no device, and could not be removed', { id, agent, reason });
    }
  }

  #infoOf(record: PublicationRecord): PublicationInfo {
    const { id, agent, service, host, createdAt } = record;
    const served = this.#served.get(id);
    const { protocol } = served ?? record;
    const listen = record.listen && formatAddress(record.listen);
    const error = host === undefined ? served?.error : this.#control.hosts.whyReserved(host);
    return { id, agent, service, protocol, host, listen, createdAt, error };
  }
}

/** Returns `known` if it leads where `wanted` does, and throws CONFLICT if it does not. */
function sameAs(known: PublicationRecord, wanted: PublicationRecord): PublicationRecord {
  const { id, agent, service } = known;
  if (agent === wanted.agent && service === wanted.service) return known;
  throw conflict(`${id} already leads to ${quote(service)} on ${quote(agent)}; remove it first`);
}
