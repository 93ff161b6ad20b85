import type { TcpAddress } from '../base/address.js';
import { messageOf } from '../base/errors.js';
import { LineRate } from '../base/line-rate.js';
import { type ForwardedPort, forwardPort } from '../dialer/forward-port.js';
import type { ControlContext } from './context.js';
import { Operator } from './operator/operator.js';
import { builtInAdmin } from './tokens/access.js';

/** The most warnings that are logged in a minute. Anyone who reaches the port can cause one. */
const WARNINGS = 10;

/** A port on the server that leads to a service on a device. Whoever can reach it needs no token. */
export interface Publication {
  listen: TcpAddress;
  agent: string;
  service: string;
}

/** Opens the port. Its visitors act with `token`. */
export function publish(
  control: ControlContext,
  { listen, agent, service }: Publication,
  token = builtInAdmin('publish'),
): Promise<ForwardedPort> {
  const rate = new LineRate<string>(WARNINGS);
  return forwardPort(
    listen,
    ({ remoteAddress: address }) =>
      new Operator(control, { token, via: 'publish', address }).dialer(agent).dial({ service }),
    (error) => {
      const fields = { agent, service, reason: messageOf(error) };
      const level = rate.take(service) ? 'warn' : 'debug';
      control.log[level]('a published service could not be reached', fields);
    },
  );
}
