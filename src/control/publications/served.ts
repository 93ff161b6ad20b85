import { type TcpAddress, formatAddress } from '../../base/address.js';
import { BackdialError, messageOf } from '../../base/errors.js';
import type { ForwardedPort } from '../../dialer/forward-port.js';
import type { ControlContext } from '../context.js';
import { publish } from '../publish.js';
import type { TokenInfo } from '../schemas.js';
import type { PublicationRecord } from '../store/records.js';

/** The shortest and the longest wait before another attempt to open a port. */
const FIRST_RETRY = 250;
const LAST_RETRY = 5000;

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
  readonly #control: ControlContext;
  readonly #rights: { refusal: BackdialError | undefined };
  #port: ForwardedPort | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  /** Visitors are refused until `start`. */
  constructor(control: ControlContext, record: PublicationRecord) {
    this.#control = control;
    this.record = record;
    this.token = { id: '', kind: 'operator', name: 'publish', services: [record.service] };
    this.#rights = { refusal: new BackdialError('NOT_FOUND', 'the service is not published yet') };
    control.access.grant(this.token, this.#rights);
  }

  /** Opens the port, if the publication has one, and returns the address that was bound. */
  async listen(): Promise<TcpAddress | undefined> {
    const { listen } = this.record;
    if (!listen) return undefined;
    const port = await publish(this.#control, { ...this.record, listen }, this.token);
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
