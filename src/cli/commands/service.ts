import { existsSync } from 'node:fs';
import { FORM } from '../../base/packaging.js';
import { printable } from '../../base/text.js';
import { OPTIONS as AGENT_OPTIONS } from '../device/agent-options.js';
import { outliveOutput } from '../lifetime.js';
import * as kinds from '../options/kinds.js';
import { type Layer, type Table, layerOf } from '../options/table.js';
import type { InitSystem, Role } from '../service/init-system.js';
import { install, uninstall } from '../service/install.js';
import { launchd } from '../service/launchd.js';
import { type Plan, planFor } from '../service/plan.js';
import { systemd } from '../service/systemd.js';
import { windows } from '../service/windows.js';
import { subcommand as notInBundle } from '../not-in-bundle.js';
import * as server from '../options/server.js';
import { GENERAL, type Subcommand, defineSubcommand, examplesHelp } from '../subcommand.js';
import { print, remark, shellWord } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const ROLES: Role[] = ['agent', 'server'];
const INIT_SYSTEMS: Partial<Record<string, InitSystem>> = {
  linux: systemd,
  darwin: launchd,
  win32: windows,
};

const OWN_OPTIONS = {
  user: {
    takes: 'NAME',
    kind: kinds.text,
    flagOnly: true,
    help: 'an existing account to run as (default: one of its own, or the one it has now)',
  },
  print: {
    kind: kinds.toggle,
    flagOnly: true,
    help: "print the service's definition, and change nothing",
  },
} satisfies Table;

function initSystem(): InitSystem {
  const init = INIT_SYSTEMS[process.platform];
  if (init) return init;
  throw new Error(`services are for Linux, macOS and Windows, and this is ${process.platform}`);
}

const say = (...lines: string[]): void => print(...lines.map(printable));

function printDefinition(init: InitSystem, { service }: Plan): void {
  for (const [path, text] of init.render(service)) {
    remark(`# ${path}`);
    print(text.trimEnd());
  }
}

function nextSteps({ service, program, config, kept }: Plan): string[] {
  const lines = ['', `Config: ${config.path}`, `Log:    ${service.log}`];
  if (service.role === 'agent') return lines;
  const words = [...program.words, 'token', 'create', '--enroll', '--data', kept];
  return [...lines, `To add a device, as root: ${words.map(shellWord).join(' ')}`];
}

function installer(role: Role, options: Table, examples: string[]): Subcommand {
  const table = { ...options, logLevel: GENERAL.logLevel, logFormat: GENERAL.logFormat };
  return defineSubcommand({
    arguments: role === 'agent' ? { '[url...]': "the server's address, or several" } : {},
    options: { ...OWN_OPTIONS, ...options },
    shared: { heading: `Options of the ${role}, saved in its config:`, keys: Object.keys(options) },
    examples,
    async run({ args, values, sources, signal }) {
      const init = initSystem();
      const urls: Layer = layerOf(table, (key) => [
        "the server's address",
        key === 'server' && args.length > 0 ? args : undefined,
      ]);
      const layers = [urls, ...sources.layers];
      const hasConfig = sources.layers.some((layer) => layer.has('config'));
      const plan = planFor(init, { role, table, layers, hasConfig, user: values.user });
      if (values.print) {
        printDefinition(init, plan);
        return;
      }
      if (role === 'agent' && plan.config.settings.server === undefined) {
        throw usageError('name the server, as in: backdial service install agent wss://HOST');
      }
      // A lost terminal must not stop an install halfway.
      outliveOutput();
      const changes = await install(init, plan, signal);
      if (changes.length === 0) say(`${plan.service.name} is up to date and running.`);
      else say(...changes, ...nextSteps(plan));
    },
  });
}

/** The role that was named, or else those that are installed. It throws if none is installed. */
function installedRoles(init: InitSystem, word: string | undefined): Role[] {
  const place = { name: 'the service', folder: '.' };
  const asked = word === undefined ? ROLES : [kinds.oneOf(...ROLES)(word, place)];
  const roles = asked.filter((role) => existsSync(init.layout(role).definition));
  if (roles.length > 0) return roles;
  throw new Error(`no ${asked.join(' or ')} is installed; see backdial service install --help`);
}

const WHICH = { '[service]': 'agent or server (default: what is installed)' };

const uninstaller = defineSubcommand({
  arguments: WHICH,
  options: {},
  examples: ['backdial service uninstall agent'],
  async run({ args }) {
    const init = initSystem();
    const [role, other] = installedRoles(init, args[0]);
    if (!role || other) throw usageError('both are installed; name one: agent or server');
    const layout = init.layout(role);
    outliveOutput();
    say(
      ...(await uninstall(init, layout)),
      `Kept the account, the config in ${layout.configFolder} and the state in ${layout.state}`,
    );
  },
});

const status = defineSubcommand({
  arguments: WHICH,
  options: {},
  examples: ['backdial service status agent'],
  run({ args }) {
    const init = initSystem();
    for (const role of installedRoles(init, args[0])) {
      const layout = init.layout(role);
      const running = init.isRunning(layout);
      const boot = init.isEnabled(layout) ? 'starts at boot' : 'does not start at boot';
      say(`${layout.name} is ${running ? 'running' : 'not running'}, and ${boot}.`);
      say(`  Definition: ${layout.definition}`, `  Log:        ${layout.log}`);
      if (!running) process.exitCode = 1;
    }
    return Promise.resolve();
  },
});

export const subcommand: Subcommand = (command, signal) => {
  const installing = command.command('install').description('install or upgrade a service');
  installer('agent', AGENT_OPTIONS, [
    'backdial service install agent --print',
    'sudo BACKDIAL_TOKEN=bde_... backdial service install agent wss://hub.example.com --expose ssh=22',
    'sudo backdial service install agent --config agent.yaml',
  ])(installing.command('agent').description('run the agent from boot on'), signal);
  const forServer = installing.command('server').description('run the server from boot on');
  if (FORM === 'bundle') {
    // Here `server` is a stand-in, which throws an error that says what to use instead.
    forServer.allowUnknownOption().allowExcessArguments();
    forServer.action(() => notInBundle(forServer, signal));
  } else {
    const examples = [
      'backdial service install server --print',
      'sudo backdial service install server --config server.yaml',
    ];
    installer('server', server.OPTIONS, examples)(forServer, signal);
  }
  uninstaller(command.command('uninstall').description('stop and remove a service'), signal);
  status(command.command('status').description('say whether a service runs'), signal);
  for (const parent of [command, installing]) {
    parent.addHelpText(
      'after',
      examplesHelp(['backdial service install agent --config agent.yaml']),
    );
  }
};
