// Services on Linux.
import { quote } from '../../base/text.js';
import { usageError } from '../usage-error.js';
import { hasAccount } from './account.js';
import { type InitSystem, type Service, nameOf } from './init-system.js';
import { runTool, tryTool } from './system-tool.js';

/** Quotes one word of a unit's setting. systemd expands `%` even inside quotes. */
function unitWord(word: string): string {
  const text = word.replaceAll('%', '%%');
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`;
}

function commandLine([program = '', ...args]: string[]): string {
  if (/["'\\]/.test(program)) {
    throw usageError(`systemd cannot run ${quote(program)}: its path has a quote or a backslash`);
  }
  // systemd expands variables in the arguments, but not in the program's path.
  return [program, ...args.map((word) => word.replaceAll('$', () => '$$'))].map(unitWord).join(' ');
}

/**
 * Only the server is confined. The agent's commands would inherit any limit, and could then not use
 * sudo, or write where their account may.
 */
function settingsOfRole({ role, state, writes }: Service): string[] {
  // Without this, systemd stops the agent when the kernel ends one command for lack of memory.
  if (role === 'agent') return ['OOMPolicy=continue'];
  const others = writes.filter((folder) => folder !== state);
  return [
    'AmbientCapabilities=CAP_NET_BIND_SERVICE',
    'LimitNOFILE=200000',
    'NoNewPrivileges=yes',
    'ProtectSystem=strict',
    'ProtectHome=read-only',
    ...others.map((folder) => `ReadWritePaths=${unitWord(folder)}`),
  ];
}

function unit(service: Service): string {
  const { role, name, command, user } = service;
  return `[Unit]
Description=backdial ${role}
After=network.target
StartLimitIntervalSec=0

[Service]
ExecStart=${commandLine(command)}
ExecReload=/bin/sh -c "kill -HUP $MAINPID"
Restart=always
RestartSec=${role === 'agent' ? 10 : 2}
KillMode=mixed
User=${user}
StateDirectory=${name}
StateDirectoryMode=0700
${settingsOfRole(service).join('\n')}

[Install]
WantedBy=multi-user.target
`;
}

const systemctl = (...args: string[]): void => void runTool('systemctl', ...args);
const asks = (verb: string, name: string): boolean => tryTool('systemctl', verb, name).ok;

export const systemd: InitSystem = {
  layout(role) {
    const name = nameOf(role);
    return {
      name,
      definition: `/etc/systemd/system/${name}.service`,
      programFolder: `/usr/local/lib/backdial-${role}`,
      configFolder: '/etc/backdial',
      state: `/var/lib/${name}`,
      user: name,
      log: `journalctl -u ${name}`,
    };
  },
  render: (service) => new Map([[service.definition, unit(service)]]),
  userIn: (definition) => /^User=(\S+)/m.exec(definition)?.[1],
  isUp() {
    const { missing, stdout } = tryTool('systemctl', 'is-system-running');
    if (!missing) return stdout !== 'offline';
    throw new Error(
      'this machine has no systemd; add --print to see the command for its own init system to run',
    );
  },
  prepare({ role, user, state }, changes) {
    if (hasAccount(user)) return;
    // The agent's account has a home and a shell for its commands. It has no password to log in with.
    const [home, shell] = role === 'agent' ? [state, '/bin/sh'] : ['/nonexistent', '/bin/false'];
    const group = tryTool('getent', 'group', user).ok ? ['-g', user] : ['-U'];
    runTool('useradd', '--system', ...group, '-M', '-d', home, '-s', shell, user);
    changes.record(`Made the account ${user}`, () => runTool('userdel', user));
  },
  reload: () => systemctl('daemon-reload'),
  isEnabled: ({ name }) => asks('is-enabled', name),
  enable: ({ name }) => systemctl('enable', name),
  disable: ({ name }) => systemctl('disable', name),
  isRunning: ({ name }) => asks('is-active', name),
  restart: ({ name }) => systemctl('restart', name),
  stop: ({ name }) => systemctl('stop', name),
  lastWords: ({ name }) => tryTool('journalctl', '-u', name, '-n', '5', '-o', 'cat', '-q').stdout,
};
