import { type Agent, createAgent } from '../../agent/agent.js';
import { parseServiceAddress } from '../../agent/service-address.js';
import { BackdialError, hasCode, messageOf } from '../../base/errors.js';
import { resolveLimits } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import type { Commands } from '../../dialer/commands.js';
import { parseServerUrl } from '../../net/server-url.js';
import { loadHandlers } from '../device/handler-module.js';
import { Identity } from '../device/identity.js';
import { ProcessGroups } from '../../device/process-group.js';
import { programSpec } from '../device/program-spec.js';
import { programCommand } from '../../device/program.js';
import { outliveOutput, outliveStrayErrors, untilStopped } from '../lifetime.js';
import * as kinds from '../options/kinds.js';
import * as network from '../options/network.js';
import { duration, positiveDuration } from '../options/quantities.js';
import type { Table } from '../options/table.js';
import { type Run, defineSubcommand } from '../subcommand.js';
import { usageError } from '../usage-error.js';

const target: kinds.Kind<string> = (value, place) => {
  const address = kinds.parsedBy(parseServiceAddress)(value, place);
  if ('path' in address) {
    return address.path.startsWith('\\\\')
      ? address.path
      : `unix:${kinds.path(address.path, place)}`;
  }
  if (address.port === 0) throw kinds.wrong(place, 'name the port that the service listens on');
  return kinds.text(value, place);
};

export const OPTIONS = {
  server: {
    takes: 'URL',
    kind: kinds.listOf(kinds.parsedBy(parseServerUrl)),
    aliases: ['servers', 'url', 'urls'],
    repeats: true,
    help: 'the same as the arguments',
  },
  id: { takes: 'ID', kind: kinds.text, help: 'who this device is (default: the host name)' },
  commands: {
    flag: 'command',
    takes: 'NAME=PROGRAM',
    kind: kinds.mapOf("'NAME=PROGRAM ARGS'", programSpec),
    repeats: true,
    help: 'offer a program as a command; it runs with no shell, and reads the input on stdin',
  },
  modules: {
    flag: 'commands',
    takes: 'FILE.mjs',
    kind: kinds.listOf(kinds.path, /\n/),
    repeats: true,
    help: 'offer the handlers that a JavaScript module exports',
  },
  services: {
    flag: 'expose',
    takes: 'NAME=TARGET',
    kind: kinds.mapOf('NAME=TARGET, as in web=127.0.0.1:3000', target),
    repeats: true,
    help: 'offer a service: HOST:PORT, a port, an http:// URL or a unix socket',
  },
  ...network.DIALLING,
  credentialFile: {
    takes: 'FILE',
    kind: kinds.path,
    help: 'where an enrolled device keeps its credential (default: in ~/.local/state/backdial)',
  },
  'reconnect.minDelay': {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'the shortest wait before a redial (default: 250ms)',
  },
  'reconnect.maxDelay': {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'the longest wait before a redial (default: 30s)',
  },
  drainTimeout: {
    takes: 'TIME',
    kind: duration,
    fallback: '0s',
    help: 'how long running work gets to finish on stopping',
  },
  ...network.LINK,
} satisfies Table;

type AgentRun = Run<typeof OPTIONS>;

/** Takes the agent's own settings out of the environment, which programs and handlers share. */
function forgetSecrets(token: string | undefined): void {
  // A short token could be a part of any text, such as the PATH.
  const holdsToken = (value: string): boolean =>
    token !== undefined && (token.length < 20 ? value.trim() === token : value.includes(token));
  for (const [name, value] of Object.entries(process.env)) {
    if (/^BACKDIAL_/i.test(name) || holdsToken(value ?? ''))
      Reflect.deleteProperty(process.env, name);
  }
}

async function gatherCommands({ values, log }: AgentRun, groups: ProcessGroups): Promise<Commands> {
  const host = { groups, environment: process.env, ...resolveLimits(values.limits) };
  const commands = new Map<string, Commands[string]>();
  for (const [name, spec] of Object.entries(values.commands ?? {})) {
    commands.set(name, programCommand(spec, host));
    const word = spec.run.find((each) => /^(\|\|?|&&|>>?|<|2>&1)$/.test(each));
    if (word)
      log.warn(`there is no shell, so ${word} is an argument; use sh -c`, { command: name });
  }
  for (const path of values.modules ?? []) {
    for (const [name, handler] of Object.entries(await loadHandlers(path))) {
      if (commands.has(name))
        throw usageError(`${path}: ${quote(name)} is already a command; rename one`);
      commands.set(name, handler);
    }
  }
  return Object.fromEntries(commands);
}

function logFailure(log: Log, error: unknown, command?: string): void {
  log.error('a handler failed', { command, reason: messageOf(error) });
  if (error instanceof Error) log.debug('where it failed', { stack: error.stack });
}

/** Logs what happens to the link, and tells `identity`. Gives a wait for what is being saved. */
function followLink(agent: Agent, identity: Identity, log: Log): () => Promise<void> {
  // "connected" is logged once it is safe to cut the power, and later lines keep their order.
  let latest = Promise.resolve();
  const inOrder = (step: () => void | Promise<void>): void => void (latest = latest.then(step));
  agent
    .on('connect', ({ url }) => {
      inOrder(() => identity.linked());
      inOrder(() => log.info('connected', { id: identity.id, url }));
    })
    .on('disconnect', ({ code, message }) => {
      inOrder(() => log.info('disconnected', { code, reason: message }));
    })
    .on('retry', ({ attempt, delay, error }) => {
      identity.failed(error);
      const fields = { attempt, delay, code: error.code, reason: error.message };
      inOrder(() => log.warn('redialling', fields));
    });
  return () => latest;
}

function explainStart(error: unknown, hasToken: boolean): unknown {
  if (hasToken || !hasCode(error, 'UNAUTHORIZED')) return error;
  const remedy =
    'give one with BACKDIAL_TOKEN or --token-file, or the --credential-file that was saved for another address';
  return new BackdialError(error.code, `${error.message}; no token was sent: ${remedy}`);
}

async function run(context: AgentRun): Promise<void> {
  const { args, values, log, signal } = context;
  const urls = args.length > 0 ? args.map(parseServerUrl) : (values.server ?? []);
  if (urls.length === 0) throw usageError('name the server, as in: backdial agent wss://HOST');
  outliveOutput();
  outliveStrayErrors((error) => logFailure(log, error));
  const { id, credentialFile } = values;
  const token = network.tokenSource(values);
  const identity = new Identity({ id, credentialFile, servers: urls, token }, log);
  const headers = await identity.headers().catch((error: unknown) => {
    if (identity.givesUp(error)) throw error;
    // Each attempt to link meets this again, and logs it.
    return undefined;
  });
  const bearer = headers ? headers.Authorization?.split(' ')[1] : values.token;
  if (bearer) for (const url of urls) network.warnIfExposed(url, log);
  forgetSecrets(bearer);

  const groups = new ProcessGroups();
  const thrownBy = new WeakMap<Error, string>();
  const agent = createAgent({
    url: urls,
    headers: async () => ({ ...values.headers, ...(await identity.headers()) }),
    givesUp: (error) => identity.givesUp(error),
    commands: await gatherCommands(context, groups),
    services: values.services,
    presentError(error, { command }) {
      if (error instanceof Error) thrownBy.set(error, command);
      return undefined;
    },
    reconnect: { minDelay: values['reconnect.minDelay'], maxDelay: values['reconnect.maxDelay'] },
    ...network.networkOptions(values, !identity.hasLinked),
    ...network.linkOptions(values),
  });
  const saved = followLink(agent, identity, log);
  agent.on('error', (error) => {
    // presentError, which learns the command's name, is asked just after this event.
    queueMicrotask(() => logFailure(log, error, thrownBy.get(error)));
  });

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
