import { randomBytes, timingSafeEqual } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { ResumableTransport, type TransportKeeper } from '../link/resume/resumable-transport.js';
import type { Acceptor } from '../link/websocket/acceptor.js';
import { Connection, type ConnectionSettings } from '../link/websocket/connection.js';
import { type Upgrade, keyOf, switchProtocols } from '../link/websocket/upgrade.js';
import type { Budget } from '../mux/budget.js';
import type { Session } from '../mux/session.js';
import { VERSION_HEADER, WIRE_VERSION } from '../protocol/handshake.js';
import { formatResume, parseResume } from '../protocol/resume-header.js';

const SECRET_BYTES = 24;

/** Who has logged in on a connection. */
export interface Login {
  /** The same text for every login that may take over one session, and for no other. */
  principal: string;
  address?: string;
  tags?: readonly string[];
}

/** A request to resume, whose login has been checked. It is JSON, so that a node can pass it on. */
export interface ResumeRequest extends Login {
  session: string;
  secret: string;
  received: number;
  /** Its Sec-WebSocket-Key. */
  key: string;
}

/** The owner of a session, such as the server for an agent's link. */
export interface SessionOwner {
  principal: string;
  /** Prepares for a resumption, and calls `resume` to carry it out. It may throw a refusal. */
  readmit?(login: Login, resume: () => void): Promise<void>;
  suspended?(): void;
  endedWhileSuspended?(): void;
}

/** In a cluster, the way to the sessions of other nodes. */
export interface OtherNodes {
  /** The start of the ids of this node's sessions. */
  readonly ownPrefix: string;
  hasNodeFor(session: string): boolean;
  /** Joins the socket to the node that has the session, which answers the request. */
  handOver(request: ResumeRequest, socket: Duplex, head: Buffer): Promise<void>;
}

/** The refusal that tells a dialling end to start a new session. */
export class NoSuchSession extends BackdialError {
  constructor() {
    super('NOT_FOUND', 'the session has ended; make a new link');
  }
}

/** A session that can be resumed. It keeps its own place in the server's tables. */
class Entry implements TransportKeeper {
  session!: Session;
  transport!: ResumableTransport;
  settings!: ConnectionSettings;
  readonly secret = randomBytes(SECRET_BYTES).toString('base64url');
  readonly id: string;
  readonly owner: SessionOwner;
  readonly #table: Resumptions;

  constructor(table: Resumptions, id: string, owner: SessionOwner) {
    this.#table = table;
    this.id = id;
    this.owner = owner;
  }

  suspended(): void {
    this.#table.noteSuspended(this);
  }

  ended(): void {
    this.#table.noteEnded(this);
  }
}

/** The resumable sessions of one server, those of agents and of operators alike. */
export class Resumptions {
  /** How many times a session has been resumed, and how many ended while they were suspended. */
  readonly counts = { resumed: 0, ended: 0 };
  otherNodes: OtherNodes | undefined;
  readonly #maxGrace: number;
  readonly #limits: Limits;
  readonly #entries = new Map<string, Entry>();
  /** Oldest first. */
  readonly #suspended = new Set<Entry>();

  constructor(maxGrace: number, limits: Limits) {
    this.#maxGrace = maxGrace;
    this.#limits = limits;
  }

  get suspended(): number {
    return this.#suspended.size;
  }

  /** Completes the upgrade of a new extended link, which is resumable if both ends want that. */
  accept(acceptor: Acceptor, upgrade: Upgrade, owner: SessionOwner, budget?: Budget): Session {
    const grace = Math.min(parseResume(upgrade.request.headers).grace ?? 0, this.#maxGrace);
    if (grace === 0) return acceptor.accept(upgrade, { budget });
    const id = (this.otherNodes?.ownPrefix ?? '') + randomBytes(12).toString('base64url');
    const entry = new Entry(this, id, owner);
    entry.session = acceptor.accept(upgrade, {
      budget,
      headers: formatResume({ session: id, secret: entry.secret, grace }),
      transportFor: (connection) => {
        entry.settings = connection.settings;
        return (entry.transport = new ResumableTransport(
          connection,
          grace,
          this.#limits.replayBytes,
        ));
      },
    });
    entry.transport.keeper = entry;
    this.#entries.set(id, entry);
    return entry.session;
  }

  /**
   * Whether an upgrade asks to resume. It throws if the session is gone, which needs no login to
   * learn: so a restarted server checks each agent's token once, and not twice.
   */
  isAskedBy({ request }: Upgrade): boolean {
    const { session } = parseResume(request.headers);
    if (session === undefined) return false;
    if (this.#entries.has(session) || this.otherNodes?.hasNodeFor(session)) return true;
    throw new NoSuchSession();
  }

  /** Resumes the session that an upgrade names, here or on its node. Throws the refusal. */
  async resume({ request, socket, head }: Upgrade, login: Login): Promise<void> {
    const { session = '', secret = '', received = -1 } = parseResume(request.headers);
    const asked = { ...login, session, secret, received, key: keyOf(request) };
    if (this.otherNodes?.hasNodeFor(session)) await this.otherNodes.handOver(asked, socket, head);
    else await this.resumeHere(asked, socket, head);
  }

  async resumeHere(request: ResumeRequest, socket: Duplex, head: Buffer): Promise<void> {
    const { owner } = this.#check(request, socket);
    const resume = (): void => {
      // Again, since the session may have ended or moved on while its owner prepared.
      const entry = this.#check(request, socket);
      const { received } = entry.transport;
      switchProtocols(socket, request.key, {
        [VERSION_HEADER]: WIRE_VERSION,
        ...formatResume({ session: entry.id, received }),
      });
      this.#suspended.delete(entry);
      this.counts.resumed++;
      entry.transport.resume(
        new Connection(socket, head, entry.settings),
        request.received,
        received,
      );
    };
    if (owner.readmit) await owner.readmit(request, resume);
    else resume();
  }

  /** For an entry. Past the limit, the session that has been suspended longest is ended. */
  noteSuspended(entry: Entry): void {
    const [oldest] = this.#suspended.add(entry);
    entry.owner.suspended?.();
    const { suspendedLinks } = this.#limits;
    if (this.#suspended.size <= suspendedLinks) return;
    const message = `over ${suspendedLinks} links are suspended (limits.suspendedLinks)`;
    oldest?.session.close(new BackdialError('LIMIT_EXCEEDED', message));
  }

  /** For an entry. */
  noteEnded(entry: Entry): void {
    this.#entries.delete(entry.id);
    if (!this.#suspended.delete(entry)) return;
    this.counts.ended++;
    entry.owner.endedWhileSuspended?.();
  }

  #check({ session, secret, principal, received }: ResumeRequest, socket: Duplex): Entry {
    const entry = this.#entries.get(session);
    if (!entry) throw new NoSuchSession();
    const [given, own] = [Buffer.from(secret), Buffer.from(entry.secret)];
    const isOwner = given.length === own.length && timingSafeEqual(given, own);
    if (!isOwner || principal !== entry.owner.principal) {
      throw new BackdialError('FORBIDDEN', 'the session belongs to another link');
    }
    if (!entry.transport.canResumeFrom(received)) {
      throw new BackdialError('CONFLICT', `the session cannot be resumed from byte ${received}`);
    }
    if (!socket.readable || !socket.writable) {
      throw new BackdialError('ABORTED', 'the connection closed during the handshake');
    }
    return entry;
  }
}
