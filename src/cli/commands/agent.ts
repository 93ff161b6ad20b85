import { type Agent, createAgent } from '../../agent/agent.js';
import type { Offer } from '../../agent/responder.js';
import { BackdialError, hasCode } from '../../base/errors.js';
import { ProcessGroups } from '../../device/process-group.js';
import type { Facts } from '../../protocol/facts.js';
import { followLink, logFailure } from '../device/agent-log.js';
import { OPTIONS } from '../device/agent-options.js';
import { gatherFacts } from '../device/facts.js';
import { Identity } from '../device/identity.js';
import { folderFaults, gatherOffer, namesIn, programFaults, unlessStuck } from '../device/offer.js';
import { followConfig } from '../device/reload.js';
import { serversOf } from '../device/servers.js';
import { outliveOutput, outliveStrayErrors, untilStopped } from '../lifetime.js';
import * as network from '../options/network.js';
import { type Run, defineSubcommand } from '../subcommand.js';
import { usageError } from '../usage-error.js';

/** Removes the agent's settings and token from the environment, which programs and handlers see. */
function forgetSecrets(token: string | undefined): void {
  // A short token must match the whole value, since it could occur by chance in one such as PATH.
  const holdsToken = (value: string): boolean =>
    token !== undefined && (token.length < 20 ? value.trim() === token : value.includes(token));
  for (const [name, value] of Object.entries(process.env)) {
    if (/^BACKDIAL_/i.test(name) || holdsToken(value ?? ''))
      Reflect.deleteProperty(process.env, name);
  }
}

function explainStart(error: unknown, hasToken: boolean): unknown {
  if (hasToken || !hasCode(error, 'UNAUTHORIZED')) return error;
  const remedy =
    'give one with BACKDIAL_TOKEN or --token-file, or the --credential-file that was saved for another address';
  return new BackdialError(error.code, `${error.message}; no token was sent: ${remedy}`);
}

type AgentRun = Run<typeof OPTIONS>;

function identityFor({ values, log }: AgentRun, servers: URL[]): Identity {
  const { id, credentialFile } = values;
  return new Identity({ id, credentialFile, servers, token: network.tokenSource(values) }, log);
}

/** Creates the agent, which verifies its options. It does not dial until it is started. */
function agentFor(
  context: AgentRun,
  urls: URL[],
  identity: Identity,
  offer: Offer,
  checksFiles: boolean,
  facts?: () => Facts,
): Agent {
  const { values, log } = context;
  return createAgent({
    url: urls,
    headers: async () => ({ ...values.headers, ...(await identity.headers()) }),
    givesUp: (error) => identity.givesUp(error),
    ...offer,
    facts,
    onCommandError: (error, command) => logFailure(log, error, command),
    reconnect: { minDelay: values['reconnect.minDelay'], maxDelay: values['reconnect.maxDelay'] },
    ...network.networkOptions(values, checksFiles),
    ...network.linkOptions(values),
  });
}

async function check(context: AgentRun): Promise<string> {
  const { args, values, log } = context;
  const urls = serversOf(args, values);
  outliveStrayErrors((error) => logFailure(log, error));
  const identity = identityFor(context, urls);
  const bearer = identity.check();
  if (bearer) for (const url of urls) network.warnIfExposed(url, log);
  else log.warn('there is no token or saved credential, so most servers will refuse this device');
  forgetSecrets(bearer);
  const offer = await unlessStuck(gatherOffer(values, new ProcessGroups(), log));
  agentFor(context, urls, identity, offer, false);
  const { checkTlsFiles } = await import('../check-tls.js');
  checkTlsFiles({ ca: values['tls.ca'], cert: values['tls.cert'], key: values['tls.key'] });
  const faults = [...programFaults(values), ...folderFaults(values)];
  if (faults.length > 0) throw usageError(faults.join('\n'));
  const lists = Object.entries(namesIn(offer)).map(
    ([kind, names]) => `${kind}: ${names.join(', ') || 'none'}`,
  );
  return `The config of the agent ${identity.id} is valid (${lists.join('; ')}).`;
}

async function run(context: AgentRun): Promise<void> {
  const { args, values, log, signal } = context;
  const urls = serversOf(args, values);
  outliveOutput();
  outliveStrayErrors((error) => logFailure(log, error));
  const identity = identityFor(context, urls);
  const headers = await identity.headers().catch((error: unknown) => {
    if (identity.givesUp(error)) throw error;
    // Each connection attempt will hit the same error, and log it.
    return undefined;
  });
  const bearer = headers ? headers.Authorization?.split(' ')[1] : values.token;
  if (bearer) for (const url of urls) network.warnIfExposed(url, log);
  forgetSecrets(bearer);

  const groups = new ProcessGroups();
  const offer = await gatherOffer(values, groups, log);
  for (const fault of folderFaults(values)) log.warn(fault);
  let { facts } = values;
  const agent = agentFor(context, urls, identity, offer, !identity.hasLinked, () =>
    gatherFacts(facts),
  );
  followConfig(context, async (next) => {
    const changed = await unlessStuck(gatherOffer(next, groups, log));
    agent.offer(changed);
    facts = next.facts;
    agent.signalFacts();
    for (const fault of [...programFaults(next), ...folderFaults(next)]) log.warn(fault);
    return namesIn(changed);
  });
  const saved = followLink(agent, identity, log);
  agent.on('error', (error) => logFailure(log, error));

  try {
    await agent.start({ signal });
  } catch (error) {
    if (!signal.aborted) throw explainStart(error, bearer !== undefined || !headers);
  }
  await untilStopped(signal);
  log.info('stopping');
  await agent.close({ timeout: values.drainTimeout });
  await groups.settled();
  await saved();
}

export const subcommand = defineSubcommand({
  arguments: { '[url...]': "the server's address, or several to go round" },
  options: OPTIONS,
  examples: [
    "backdial agent wss://hub.example.com --id kiosk-1 --token-file kiosk-1.token --command 'uptime=uptime -p'",
    'BACKDIAL_TOKEN=bde_... backdial agent wss://hub.example.com --expose ssh=22 --expose web=3000',
    'backdial agent --config /etc/backdial/agent.yaml',
  ],
  run,
  check,
});
