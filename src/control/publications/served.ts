import { type TcpAddress, formatAddress } from '../../base/address.js';
import { BackdialError, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Protocol, ServicePort } from '../../dialer/service-port.js';
import type { TokenInfo } from '../schemas.js';
import type { PublicationRecord } from '../store/records.js';
import type { Access } from '../tokens/access.js';

/** The shortest and the longest wait before another attempt to open a port. */
const FIRST_RETRY = 250;
const LAST_RETRY = 5000;

/** Opens a port that leads to a service. Its visitors act with `token`. */
export type OpenPort = (
  target: { listen: TcpAddress; agent: string; service: string },
  token: TokenInfo,
  protocol: Protocol,
) => Promise<ServicePort>;

export interface ServedParts {
  access: Access;
  log: Log;
}

export function idOf({ host, listen, protocol }: Omit<PublicationRecord, 'id'>): string {
  if (!listen) return host ?? '';
  return `${protocol === 'udp' ? 'udp:' : ''}${formatAddress(listen)}`;
}

/** One publication as this node serves it: the rights of its visitors, and its port if it has one. */
export class Served {
  record: PublicationRecord;
  /** Visitors act with this token. It reaches only the service, and ends with the publication. */
  readonly token: TokenInfo;
  /** Why the port is not open. */
  error: string | undefined;
  readonly #control: ServedParts;
  readonly #open: OpenPort;
  readonly #rights: { refusal: BackdialError | undefined };
  #port: ServicePort | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  /** Visitors are refused until `start`. */
  constructor(control: ServedParts, open: OpenPort, record: PublicationRecord) {
    this.#open = open;
    this.#control = control;
    this.record = record;
    this.token = { id: '', kind: 'operator', name: 'publish', services: [record.service] };
    this.#rights = { refusal: new BackdialError('NOT_FOUND', 'the service is not published yet') };
    control.access.grant(this.token, this.#rights);
  }

  /** A port follows its service, whose protocol may not have been known when it was published. */
  get protocol(): PublicationRecord['protocol'] {
    return this.#port?.protocol ?? this.record.protocol;
  }

  /** Opens the port, if the publication has one, and returns the address that was bound. */
  async listen(): Promise<TcpAddress | undefined> {
    const { listen, protocol } = this.record;
    if (!listen || protocol === 'http') return undefined;
    const port = await this.#open({ ...this.record, listen }, this.token, protocol);
    if (this.#closed) port.destroy();
    this.#port = port;
    return port.address;
  }

  /** Lets visitors in. It resolves after the first attempt to open the port, and never rejects. */
  async start(): Promise<void> {
    this.token.id = `publish:${this.record.id}`;
    this.#rights.refusal = undefined;
    if (!this.#port) await this.#keepTrying(FIRST_RETRY);
  }

  /** Stops listening, and resolves once the open connections have ended. */
  async drain(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    await this.#port?.close();
  }

  /** Stops listening, and resets the open connections. */
  destroy(): void {
    void this.drain();
    this.#rights.refusal = new BackdialError('NOT_FOUND', 'the service is no longer published');
    this.#control.access.recheck(this.token);
    this.#port?.destroy();
  }

  async #keepTrying(delay: number): Promise<void> {
    const { id, agent, service } = this.record;
    const { log } = this.#control;
    try {
      await this.listen();
      if (this.error) log.info('a published port is open again', { id, agent, service });
      this.error = undefined;
    } catch (error) {
      if (this.#closed) return;
      const reason = messageOf(error);
      const message = 'cannot open a published port; this server keeps trying';
      if (reason !== this.error) log.error(message, { id, agent, service, reason });
      this.error = reason;
      const next = Math.min(delay * 2, LAST_RETRY);
      this.#retry = setTimeout(() => void this.#keepTrying(next), delay).unref();
    }
  }
}
