import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Upgrade } from '../../link/websocket/upgrade.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import type { ControlContext } from '../context.js';
import type { Mount } from '../http/http-router.js';
import { sendError } from '../http/send-error.js';
import { logIn } from '../operator/login.js';
import { Forwarder } from './forwarder.js';
import type { Downstream } from './proxy-request.js';
import { GATEWAY_PATH, targetOf } from './target.js';

/** A reverse proxy to HTTP services on devices, at `/v1/agents/:id/http/:service/*`. */
export class Gateway implements Mount {
  readonly continues = true;
  readonly #control: ControlContext;
  readonly #forwarder: Forwarder;

  constructor(control: ControlContext) {
    this.#control = control;
    this.#forwarder = new Forwarder(control);
  }

  wants(path: string): boolean {
    return GATEWAY_PATH.test(path);
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    await this.#carry({ request, response, reservation, upgrade: false });
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    await this.#carry(this.#forwarder.accept(upgrade));
  }

  drain(): Promise<unknown> {
    return this.#forwarder.drain();
  }

  destroy(): void {
    this.#forwarder.destroy();
  }

  async #carry(downstream: Downstream): Promise<void> {
    const { request, response } = downstream;
    const control = this.#control;
    const operator = await logIn(control, request, 'gateway');
    const target = targetOf(request, control.server.admission.proxies);
    await this.#forwarder.forward(downstream, operator, target, (error) =>
      sendError(response, control.present(error)),
    );
  }
}
