import { type TcpAddress, formatAddress, isLoopback } from '../../base/address.js';
import { BackdialError, hasCode, messageOf } from '../../base/errors.js';
import { resolveLimits } from '../../base/limits.js';
import { LineRate } from '../../base/line-rate.js';
import { suggestion } from '../../base/spelling.js';
import { quote } from '../../base/text.js';
import type { Client } from '../../client/client.js';
import type { TokenInfo } from '../../control/schemas.js';
import { forbids } from '../../control/tokens/permission.js';
import type { DatagramOptions } from '../../dialer/datagrams.js';
import { type Protocol, ServicePort, askProtocol, protocolIn } from '../../dialer/service-port.js';
import { RAW_SERVICE } from '../../protocol/preface.js';
import { outliveOutput, untilStopped } from '../lifetime.js';
import { route } from '../operator/api.js';
import { connectTo } from '../operator/link.js';
import { type OperatorRun, defineOperatorCommand } from '../operator/operator-command.js';
import { joinStdio } from '../operator/stdio.js';
import { listenAddress, toggle } from '../options/kinds.js';
import { LINK } from '../options/network.js';
import { duration } from '../options/quantities.js';
import type { Table } from '../options/table.js';
import { print } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const OPTIONS = {
  listen: {
    takes: 'ADDRESS',
    kind: listenAddress,
    alternative: 'stdio',
    help: 'where to listen: HOST:PORT, or a port on loopback',
  },
  stdio: { kind: toggle, help: 'carry one connection on standard input and output' },
  wait: {
    takes: 'TIME',
    kind: duration,
    help: 'how long a connection waits for an agent or a server that is away (default: 10s)',
  },
  limits: { ...LINK.limits, help: 'a limit to change, as in udpIdleTimeout=5m' },
} satisfies Table;

const DEFAULT_WAIT = 10_000;
/** The most warnings of failed UDP flows in a minute. Each datagram can cause one. */
const FLOW_WARNINGS = 10;

/**
 * Resolves with the service's protocol. Throws if the agent or service does not exist, or if the
 * token may not use it. An offline agent gives undefined and no error, because it may come back.
 */
async function checkService(
  client: Client,
  run: OperatorRun<typeof OPTIONS>,
): Promise<Protocol | undefined> {
  const { args, api, log } = run;
  const [id = '', service = ''] = args;
  const barred = forbids(await api().json<TokenInfo>('GET', '/v1/me'), 'dial', undefined, service);
  if (barred) throw barred;
  // An agent does not list raw streams among its services, so check only that the agent exists.
  if (service === RAW_SERVICE) {
    await api().json('GET', route`/v1/agents/${id}`);
    return 'tcp';
  }
  const offered = await client
    .dialer(id)
    .describe({ timeout: 5000 })
    .catch(async (error: unknown) => {
      if (hasCode(error, 'FORBIDDEN', 'UNSUPPORTED')) throw error;
      // A link reports an unknown id as offline. The HTTP API tells the two cases apart.
      if (hasCode(error, 'AGENT_OFFLINE')) await api().json('GET', route`/v1/agents/${id}`);
      log.warn('the agent cannot be asked just now', { agent: id, reason: messageOf(error) });
    });
  if (!offered) return undefined;
  const protocol = protocolIn(offered, service);
  if (protocol) return protocol;
  const names = offered.services.map(({ name }) => name);
  const remedy = names.length > 0 ? `choose from ${names.join(', ')}` : 'start it with --expose';
  const message = `${quote(id)} offers no service ${quote(service)}${suggestion(service, names)}; ${remedy}`;
  throw new BackdialError('UNKNOWN_SERVICE', message);
}

async function overPort(
  address: TcpAddress,
  client: Client,
  options: DatagramOptions,
  run: OperatorRun<typeof OPTIONS>,
): Promise<void> {
  const { args, log, signal } = run;
  const [agent = '', service = ''] = args;
  const protocol = await checkService(client, run);
  client
    .on('connect', () => log.info('connected'))
    .on('suspend', ({ message }) => log.info('suspended', { reason: message }))
    .on('resume', () => log.info('resumed'))
    .on('retry', ({ delay, error }) => log.warn('redialling', { delay, reason: error.message }));
  const dialer = client.dialer(agent);
  const rate = new LineRate<string>(FLOW_WARNINGS);
  const port = await ServicePort.open(address, protocol, {
    limits: resolveLimits(run.values.limits),
    dial: () => dialer.dial(options),
    datagrams: (_from, givenUp) => dialer.datagrams({ ...options, signal: givenUp }),
    protocol: () => askProtocol(dialer, service),
    onFailure(error, over) {
      if (signal.aborted) return;
      const fields = { reason: messageOf(error) };
      if (over === 'tcp') log.warn('a connection failed', fields);
      else log[rate.take(service) ? 'warn' : 'debug']('a UDP flow failed', fields);
    },
  });
  const listen = formatAddress(port.address);
  if (!isLoopback(port.address.host)) {
    log.warn('whoever can reach this address can reach the service', { listen });
  }
  // A script that asked for port 0 reads the real address from standard output.
  if (!process.stdout.isTTY) print(listen);
  log.info('forwarding', { listen, agent, service, ...(protocol === 'udp' && { protocol }) });
  await untilStopped(signal);
  port.destroy();
}

export const subcommand = defineOperatorCommand({
  arguments: { '<agent>': "the agent's id", '<service>': 'a service that it exposes' },
  options: OPTIONS,
  examples: [
    'backdial forward kiosk-1 web --listen 127.0.0.1:8080',
    'backdial forward kiosk-1 dns --listen 5353',
    "ssh -o ProxyCommand='backdial forward %h ssh --stdio' pi@kiosk-1",
  ],
  async run(run) {
    const [id = '', service = ''] = run.args;
    const { signal } = run;
    const { listen, stdio, timeout, limits, wait = DEFAULT_WAIT } = run.values;
    if (!listen && !stdio) throw usageError('say where to forward from: --listen PORT, or --stdio');
    // With --stdio, standard output is the connection and ssh ends it with SIGHUP. The command must
    // then exit.
    if (listen) outliveOutput();
    const client = await connectTo(run.target(), { signal, timeout, limits });
    const options = { service, signal, wait, timeout: timeout && timeout + wait };
    try {
      if (listen) await overPort(listen, client, options, run);
      else await joinStdio(await client.dialer(id).dial(options), signal);
    } finally {
      await client.close();
    }
  },
});
