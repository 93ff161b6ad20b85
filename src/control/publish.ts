import type { TcpAddress } from '../base/address.js';
import { messageOf } from '../base/errors.js';
import { LineRate } from '../base/line-rate.js';
import type { Dialer } from '../dialer/dialer.js';
import { type Protocol, ServicePort, askProtocol } from '../dialer/service-port.js';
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

/**
 * Opens the port, in `protocol` until the device says that the service has the other one. Its
 * visitors act with `token`.
 */
export async function publish(
  control: ControlContext,
  { listen, agent, service }: Publication,
  token = builtInAdmin('publish'),
  protocol: Protocol = 'tcp',
): Promise<ServicePort> {
  const { server, fleet, log } = control;
  const rate = new LineRate<string>(WARNINGS);
  const dialerFor = (address: string | undefined): Dialer =>
    new Operator(control, { token, via: 'publish', address }).dialer(agent);
  const port = await ServicePort.open(listen, protocol, {
    limits: server.settings.limits,
    dial: (from) => dialerFor(from).dial({ service }),
    datagrams: (from, signal) => dialerFor(from).datagrams({ service, signal }),
    protocol: () => askProtocol(server.dialer(agent), service),
    watch: (connected) =>
      server.directory.watch((event) => {
        if (event.type === 'connect' && event.agent.id === agent) connected();
      }),
    onFailure(error) {
      const fields = { agent, service, reason: messageOf(error) };
      const level = rate.take(service) ? 'warn' : 'debug';
      log[level]('a published service could not be reached', fields);
    },
  });
  if (fleet.isOnline(agent)) port.check();
  return port;
}
