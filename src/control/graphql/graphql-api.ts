import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Upgrade } from '../../link/websocket/upgrade.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import type { ControlContext } from '../context.js';
import type { Mount } from '../http/http-router.js';
import { Transports } from './transports.js';

/**
 * Serves `/graphql`. Its code is imported at the start, and not at the first request, because Node
 * never retries an import. One that failed for lack of file descriptors would fail until a restart.
 */
export class GraphqlApi implements Mount {
  readonly #transports: Transports;

  constructor(control: ControlContext) {
    this.#transports = new Transports(control);
  }

  wants(path: string): boolean {
    return path === '/graphql';
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    await this.#transports.request(request, response, reservation);
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    await this.#transports.sockets.upgrade(upgrade);
  }

  async drain(): Promise<void> {
    await this.#transports.sockets.drain();
  }

  destroy(): void {
    this.#transports.sockets.destroy();
  }
}
