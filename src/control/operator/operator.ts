import { within } from '../../base/deadline.js';
import { type BackdialError, toBackdialError } from '../../base/errors.js';
import type { AsyncQueue } from '../../base/queue.js';
import { clip } from '../../base/text.js';
import type { KnownAgent } from '../../dialer/agent-info.js';
import * as fanOut from '../../dialer/broadcast.js';
import { DESCRIBE_TIMEOUT } from '../../dialer/description.js';
import { Dialer } from '../../dialer/dialer.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import { type Facts, weightOfFacts } from '../../protocol/facts.js';
import { checkIdentity } from '../../server/admission.js';
import type { AuditEntry, Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import { unknownAgent } from '../fleet/fleet.js';
import { explainUnknownId } from '../fleet/similar-id.js';
import { pageOf } from '../pagination.js';
import { checkNotOwnHost, protocolOf } from '../publications/check-request.js';
import {
  type PublicationInfo,
  type PublicationRequest,
  readRequest,
} from '../publications/schemas.js';
import * as schemas from '../schemas.js';
import { type Action, canSee } from '../tokens/permission.js';
import { infoOf } from '../tokens/tokens.js';
import { checkWebService } from '../web/web-service.js';
import { type Results, countedFanOut } from './counted-fan-out.js';
import { watchFleet } from './fleet-watch.js';
import { GuardedRoute } from './guarded-route.js';

/** How long a kick waits, in a cluster, for the node that has the link. */
const KICK_TIMEOUT = 5000;
/** The approximate memory for one device in a page, and for one id in the list of matches. */
const PAGE_ITEM_COST = 512;
const MATCH_COST = 8;

export interface AgentPage {
  agents: KnownAgent[];
  next: string | null;
  /** The number of matching devices on all pages. */
  total: number;
}

export interface FanOut {
  total: number;
  /** The calls start when this is first read. */
  results: Results;
}

/** A name counts only in a search such as `site=lisbon`. Otherwise `host` would find all devices. */
function searchedFacts(facts: Facts | undefined, sought: string): string[] {
  const named = sought.includes('=');
  return Object.entries(facts ?? {}).map(([name, value]) => (named ? `${name}=${value}` : value));
}

/**
 * Everything that one token can do on a server. The HTTP API, the gateway, GraphQL and operator
 * links all act through this class.
 */
export class Operator {
  readonly token: schemas.TokenInfo;
  readonly route: GuardedRoute;
  readonly #control: ControlContext;
  readonly #source: Source;

  constructor(control: ControlContext, source: Source) {
    this.token = source.token;
    this.route = new GuardedRoute(control, source);
    this.#control = control;
    this.#source = source;
  }

  /** The address in the audit lines. It changes when a link resumes from another address. */
  get address(): string | undefined {
    return this.#source.address;
  }

  set address(address: string | undefined) {
    this.#source.address = address;
  }

  /**
   * Throws FORBIDDEN if the action is not allowed, or UNAUTHORIZED if the token is no longer valid.
   */
  require(action: Action, id?: string, name?: string): void {
    const refusal = this.route.whyRefused(action, id, name);
    if (refusal) throw refusal;
  }

  /** Calls `end` when the token is revoked or expires. Returns a function that stops watching. */
  onTokenInvalid(end: (reason: BackdialError) => void): () => void {
    return this.#control.access.onTokenInvalid(this.token, end);
  }

  /** Reserves memory in this token's budget. The caller must end the reservation. */
  reserveMemory(base = 0): MemoryReservation {
    return new MemoryReservation(this.route.budget, base);
  }

  dialer(id: string): Dialer {
    return new Dialer(this.route, id);
  }

  async agents(given: schemas.AgentQuery = {}): Promise<AgentPage> {
    const query = schemas.checked(schemas.agentQuery, given, 'the query');
    const matching = this.#matching(query);
    const { ids, next } = pageOf(matching, query);
    const { fleet } = this.#control;
    const facts = ids.reduce((sum, id) => sum + weightOfFacts(fleet.factsOf(id)), 0);
    const reservation = this.reserveMemory(
      ids.length * PAGE_ITEM_COST + facts + matching.length * MATCH_COST,
    );
    try {
      if (reservation.failure) throw reservation.failure;
      return { agents: await fleet.describe(ids), next, total: matching.length };
    } finally {
      reservation.end();
    }
  }

  async agent(id: string): Promise<KnownAgent> {
    const { fleet } = this.#control;
    const known = await fleet.knows(id);
    this.require('read', id);
    if (!known) throw explainUnknownId(unknownAgent(id), fleet, this.token, id);
    return (await fleet.describe([id]))[0] as KnownAgent;
  }

  /** Returns a device with its commands and services, if it is online and lists them. */
  async agentDetails(id: string, signal?: AbortSignal): Promise<schemas.AgentDetails> {
    const agent = await this.agent(id);
    const offer = agent.online
      ? this.dialer(id).describe({ signal, timeout: DESCRIBE_TIMEOUT })
      : undefined;
    return { ...agent, ...(await offer?.catch(() => undefined)) };
  }

  /**
   * Calls a command on every known device that has the tags. Offline ones are reported as such.
   * `reservation` counts the results that wait for their consumer.
   */
  fanOut(
    name: string,
    input: unknown,
    options: fanOut.BroadcastOptions,
    reservation: MemoryReservation,
  ): FanOut {
    const entry = { action: 'fan-out', name: clip(name, 256), tags: options.tags };
    const refusal = this.route.whyRefused('call', undefined, name);
    if (refusal) {
      this.#control.audit.refusal(this.#source, { ...entry, outcome: refusal.code });
      throw refusal;
    }
    this.#control.audit.record(this.#source, entry);
    const ids = this.#matching({ tags: options.tags && [...options.tags] });
    const results = countedFanOut(reservation, ids.length, (onResult) =>
      fanOut.broadcast(this.route, () => Promise.resolve(ids), name, input, {
        ...options,
        onResult,
      }),
    );
    return { total: ids.length, results };
  }

  /** `without` leaves out one type of event. */
  watch(
    tags?: readonly string[],
    without?: schemas.FleetEvent['type'],
  ): AsyncQueue<schemas.FleetEvent> {
    this.require('read');
    return watchFleet(this.#control, this.token, tags, without);
  }

  async tag(id: string, given: schemas.TagChange): Promise<KnownAgent> {
    const { fleet, changes } = this.#control;
    await this.#change('tag', { action: 'tag', agent: id }, async () => {
      const change = schemas.checked(schemas.tagChange, given, 'the change of tags');
      await changes.retag(id, change, this.#source).catch(this.#explain(id));
      return { tags: fleet.tagsOf(id) };
    });
    return this.agent(id);
  }

  /** Closes a device's link, and returns whether it had one. The agent will reconnect. */
  async kick(id: string): Promise<boolean> {
    let kicked = false;
    await this.#change('kick', { action: 'kick', agent: id }, async () => {
      await this.agent(id);
      kicked = await within('the kick', undefined, KICK_TIMEOUT, (deadline) =>
        deadline.race(this.#control.server.directory.kick(id, 'an operator ended the link')),
      );
      return {};
    });
    return kicked;
  }

  /** Revokes a device's tokens and removes its record, which frees its id. */
  async forget(id: string): Promise<void> {
    await this.#change('forget', { action: 'forget', agent: id }, async () => {
      await this.#control.changes.forget(id, this.#source).catch(this.#explain(id));
      return {};
    });
  }

  tokens(given: schemas.TokenQuery = {}): { tokens: schemas.TokenInfo[]; next: string | null } {
    this.require('tokens');
    return this.#control.tokens.list(schemas.checked(schemas.tokenQuery, given, 'the query'));
  }

  /** Creates a token. The result is the only place where its secret ever appears. */
  async createToken(given: schemas.TokenRequest): Promise<schemas.TokenInfo & { token: string }> {
    let issued!: schemas.TokenInfo & { token: string };
    await this.#change('tokens', { action: 'token.create' }, async () => {
      const { expiresIn, ...fields } = schemas.checked(schemas.tokenRequest, given, 'the request');
      const tags = 'tags' in fields && fields.tags?.length ? fields.tags : undefined;
      checkIdentity(
        { id: 'agent' in fields ? fields.agent : fields.kind, tags },
        this.route.limits,
      );
      const expiresAt = expiresIn ? new Date(Date.now() + expiresIn).toISOString() : undefined;
      if (fields.kind === 'operator' && fields.files) fields.commands ??= [];
      const used = fields.kind === 'enroll' ? 0 : undefined;
      issued = await this.#control.changes.issue({ ...fields, tags, expiresAt, used });
      return { token: issued.id, grants: infoOf(issued) };
    });
    return issued;
  }

  /** Checks that this token may open a service in a browser, and audits the link that `issue` makes. */
  async openService<T>(
    id: string,
    service: string,
    signal: AbortSignal,
    issue: () => Promise<T>,
  ): Promise<T> {
    let issued!: T;
    await this.#change('read', { action: 'open', agent: id, name: service }, async () => {
      this.require('dial', id, service);
      checkWebService(await this.agentDetails(id, signal), service);
      await this.#control.certificates?.require(id, service);
      issued = await issue();
      return {};
    });
    return issued;
  }

  /** Creates a share of a service that this token may reach. */
  async share(
    id: string,
    service: string,
    given: schemas.ShareRequest,
    signal: AbortSignal,
  ): Promise<schemas.TokenInfo & { token: string }> {
    let issued!: schemas.TokenInfo & { token: string };
    const entry = { action: 'token.create', agent: id, name: service };
    await this.#change('read', entry, async () => {
      this.require('dial', id, service);
      const request = schemas.checked(schemas.shareRequest, given, 'the request');
      checkWebService(await this.agentDetails(id, signal), service);
      await this.#control.certificates?.require(id, service);
      issued = await this.#control.shares.create(this.token, id, service, request);
      return { token: issued.id, grants: infoOf(issued) };
    });
    return issued;
  }

  /** An admin may revoke any token, and an operator the shares that it made. */
  async revokeToken(id: string): Promise<schemas.TokenInfo> {
    let revoked!: schemas.TokenInfo;
    const isOwn = this.#control.tokens.table.peek(id)?.maker === this.token.id;
    await this.#change(isOwn ? 'read' : 'tokens', { action: 'token.revoke' }, async () => {
      revoked = await this.#control.changes.revoke(id, this.#source);
      return { token: revoked.id, agent: revoked.agent };
    });
    return revoked;
  }

  publications(): PublicationInfo[] {
    this.require('publish');
    return this.#control.publications.list();
  }

  /** `reachedAs` is the host by which this operator has reached the server. */
  async publish(given: PublicationRequest, reachedAs?: string): Promise<PublicationInfo> {
    let made!: PublicationInfo;
    await this.#change('publish', { action: 'publication.create' }, async () => {
      const wanted = readRequest(given);
      checkNotOwnHost(wanted, reachedAs);
      const protocol = protocolOf(wanted, await this.agentDetails(wanted.agent));
      made = await this.#control.publications.add(wanted, protocol);
      return { agent: made.agent, name: made.service, publication: made.id };
    });
    return made;
  }

  async unpublish(id: string): Promise<PublicationInfo> {
    let removed!: PublicationInfo;
    await this.#change('publish', { action: 'publication.remove', publication: id }, async () => {
      removed = await this.#control.publications.remove(id);
      return { agent: removed.agent, name: removed.service };
    });
    return removed;
  }

  #matching({ tags, online, search }: schemas.AgentQuery): string[] {
    this.require('read');
    const { fleet } = this.#control;
    const matches = fanOut.tagFilter(tags);
    const sought = search?.toLowerCase();
    return fleet.ids().filter((id) => {
      const has = fleet.tagsOf(id);
      if (!canSee(this.token, has) || !matches(has)) return false;
      if (online !== undefined && fleet.isOnline(id) !== online) return false;
      if (!sought) return true;
      const texts = [id, ...has, ...searchedFacts(fleet.factsOf(id), sought)];
      return texts.some((text) => text.toLowerCase().includes(sought));
    });
  }

  /** Checks the permission for a change and makes it. The attempt is audited even if it fails. */
  async #change(
    action: Action,
    entry: AuditEntry,
    make: () => Promise<Partial<AuditEntry>>,
  ): Promise<void> {
    const { audit } = this.#control;
    const line = { ...entry, agent: entry.agent && clip(entry.agent, 256) };
    try {
      this.require(action, entry.agent);
      audit.change(this.#source, { ...line, ...(await make()) });
    } catch (error) {
      audit.change(this.#source, { ...line, outcome: toBackdialError(error).code });
      throw error;
    }
  }

  /** Returns an error handler that rethrows the error, with a suggestion if `id` looks mistyped. */
  #explain(id: string): (error: unknown) => never {
    return (error) => {
      throw explainUnknownId(error, this.#control.fleet, this.token, id);
    };
  }
}
