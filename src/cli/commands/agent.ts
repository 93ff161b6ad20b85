import { createAgent } from '../../agent/agent.js';
import { BackdialError, hasCode } from '../../base/errors.js';
import { ProcessGroups } from '../../device/process-group.js';
import { parseServerUrl } from '../../net/server-url.js';
import { followLink, logFailure } from '../device/agent-log.js';
import { OPTIONS } from '../device/agent-options.js';
import { gatherCommands } from '../device/gather-commands.js';
import { Identity } from '../device/identity.js';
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

async function run({ args, values, log, signal }: Run<typeof OPTIONS>): Promise<void> {
  const urls = args.length > 0 ? args.map(parseServerUrl) : (values.server ?? []);
  if (urls.length === 0) throw usageError('name the server, as in: backdial agent wss://HOST');
  outliveOutput();
  outliveStrayErrors((error) => logFailure(log, error));
  const { id, credentialFile } = values;
  const token = network.tokenSource(values);
  const identity = new Identity({ id, credentialFile, servers: urls, token }, log);
  const headers = await identity.headers().catch((error: unknown) => {
    if (identity.givesUp(error)) throw error;
    // Each connection attempt will hit the same error, and log it.
    return undefined;
  });
  const bearer = headers ? headers.Authorization?.split(' ')[1] : values.token;
  if (bearer) for (const url of urls) network.warnIfExposed(url, log);
  forgetSecrets(bearer);

  const groups = new ProcessGroups();
  const agent = createAgent({
    url: urls,
    headers: async () => ({ ...values.headers, ...(await identity.headers()) }),
    givesUp: (error) => identity.givesUp(error),
    commands: await gatherCommands(values, groups, log),
    services: values.services,
    onCommandError: (error, command) => logFailure(log, error, command),
    reconnect: { minDelay: values['reconnect.minDelay'], maxDelay: values['reconnect.maxDelay'] },
    ...network.networkOptions(values, !identity.hasLinked),
    ...network.linkOptions(values),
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
});
