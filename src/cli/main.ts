import { Command, CommanderError } from 'commander';
import { BackdialError, messageOf } from '../base/errors.js';
import { clip } from '../base/text.js';
import { VERSION } from '../base/version.js';
import { exitCodeFor, exitWhenFlushed, watchOutput, watchSignals } from './lifetime.js';
import { type Subcommand, examplesHelp } from './subcommand.js';
import { remark } from './terminal/output.js';
import { usageError } from './usage-error.js';

type Entry = [summary: string, load: () => Promise<{ subcommand: Subcommand }>];

/** Only the subcommand that runs is loaded, so that an agent does not load the server's code. */
const SUBCOMMANDS: Record<string, Entry> = {
  server: ['run a server for devices to dial', () => import('./commands/server.js')],
  agent: ['connect this device to a server', () => import('./commands/agent.js')],
  service: ['run the agent or the server from boot on', () => import('./commands/service.js')],
  token: ['create, list and revoke tokens', () => import('./commands/token.js')],
  agents: ['list the devices, or show one', () => import('./commands/agents.js')],
  call: ['run a command on one device, or on many', () => import('./commands/call.js')],
  jobs: ['show, cancel or retry queued commands', () => import('./commands/jobs.js')],
  run: ['run a program on a device, with live input and output', () => import('./commands/run.js')],
  shell: ['open a shell on a device', () => import('./commands/shell.js')],
  cp: ['copy files to or from devices', () => import('./commands/cp.js')],
  ls: ["list a device's files", () => import('./commands/ls.js')],
  forward: ['reach a service on a device', () => import('./commands/forward.js')],
  publish: [
    'open a service to anyone, by host name or port',
    () => import('./commands/publish.js'),
  ],
  open: ["open a device's web page in a browser", () => import('./commands/open.js')],
  share: ["make a link to a device's web page for a guest", () => import('./commands/share.js')],
  watch: ['follow devices as they come and go', () => import('./commands/watch.js')],
  tag: ['change the tags of a device', () => import('./commands/tag.js')],
  kick: ['cut the link of a device, which then redials', () => import('./commands/kick.js')],
  forget: ['remove a device, and revoke its tokens', () => import('./commands/forget.js')],
  store: ['move tokens and devices into Redis, and back', () => import('./commands/store.js')],
};

const EXAMPLES = [
  'backdial server',
  'backdial token create --agent kiosk-1 --tag lobby > kiosk-1.token',
  "backdial agent ws://127.0.0.1:9090 --id kiosk-1 --token-file kiosk-1.token --command 'uptime=uptime -p'",
  'backdial call kiosk-1 uptime',
  '',
  'Each command has its own --help. An option comes from its flag, then from its',
  'variable (--log-level is BACKDIAL_LOG_LEVEL), then from the --config file.',
];

const USAGE_ERROR = 2;

/** Names the most specific command that `words` start with, such as "backdial token create". */
function commandPath(command: Command, [word, ...rest]: string[]): string {
  const inner = command.commands.find((each) => each.name() === word);
  return inner ? `${command.name()} ${commandPath(inner, rest)}` : command.name();
}

/**
 * Turns a commander error into one line. The value of a flag is left out, since it may be secret.
 */
function explainUsage(error: CommanderError, program: Command, argv: string[]): string {
  const complaint = error.message
    .replace(/^error: /, '')
    .replace(/^(unknown option '[^=']*)=.*'/, "$1'")
    .replace(/\n\(Did (.*)\)/, ' (did $1)')
    .replace(/\.$/, '');
  return `${complaint}; see ${commandPath(program, argv)} --help`;
}

/** Prints the error on one line, and returns the exit code. */
function report(error: unknown): number {
  const wrongUsage = error instanceof BackdialError && error.code === 'INVALID_OPTION';
  const code = error instanceof BackdialError && !wrongUsage ? ` (${error.code})` : '';
  const message = clip(messageOf(error), 4000)
    .trim()
    .replace(/\s*\n\s*/g, ' | ');
  remark(`backdial: ${message}${code}`);
  // A subcommand may have set its own code for a failure.
  return wrongUsage ? USAGE_ERROR : Number(process.exitCode) || 1;
}

async function run(argv: string[], signal: AbortSignal): Promise<void> {
  const program = new Command('backdial')
    .description('Reach devices behind NAT: they dial out, and you open streams back to them.')
    .version(VERSION)
    .addHelpText('after', examplesHelp(EXAMPLES))
    .configureOutput({ outputError: () => undefined })
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .enablePositionalOptions()
    .exitOverride();
  const chosen = argv.find((word) => Object.hasOwn(SUBCOMMANDS, word));
  for (const [name, [summary, load]] of Object.entries(SUBCOMMANDS)) {
    const command = program.command(name).description(summary);
    if (name === chosen) (await load()).subcommand(command, signal);
  }
  try {
    await program.parseAsync(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    const shownHelp = /^commander\.(help|version)/.test(error.code);
    if (!shownHelp) throw usageError(explainUsage(error, program, argv));
    if (error.exitCode !== 0) process.exitCode = USAGE_ERROR;
  }
}

export async function main(argv: string[]): Promise<never> {
  const signal = watchSignals();
  watchOutput();
  process.on('uncaughtException', (error) => process.exit(report(error)));
  try {
    await run(argv, signal);
  } catch (error) {
    process.exitCode = signal.aborted
      ? exitCodeFor(signal.reason as NodeJS.Signals)
      : report(error);
  }
  return exitWhenFlushed(signal);
}
