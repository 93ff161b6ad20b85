// Services on macOS.
import { existsSync } from 'node:fs';
import { accountOf, hasAccount } from './account.js';
import type { Changes } from './changes.js';
import { type InitSystem, type Layout, type Service, nameOf } from './init-system.js';
import { SYSTEM_PATH, lastLines, runTool, tryTool } from './system-tool.js';
import { xmlText } from './xml.js';

const string = (text: string): string => `<string>${xmlText(text)}</string>`;

function propertyList({ name, command, user, log }: Service): string {
  return `<?xml version="1.0" encoding="UTF-8"?>
<plist version="1.0">
<dict>
  <key>Label</key>${string(name)}
  <key>ProgramArguments</key>
  <array>
    ${command.map(string).join('\n    ')}
  </array>
  <key>UserName</key>${string(user)}
  <key>EnvironmentVariables</key>
  <dict><key>PATH</key>${string(SYSTEM_PATH)}</dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><true/>
  <key>SoftResourceLimits</key>
  <dict><key>NumberOfFiles</key><integer>10240</integer></dict>
  <key>StandardOutPath</key>${string(log)}
  <key>StandardErrorPath</key>${string(log)}
</dict>
</plist>
`;
}

/** A number that no user or group has. macOS hides accounts below 500. */
function freeNumber(): string {
  const users = runTool('dscl', '.', '-list', '/Users', 'UniqueID');
  const groups = runTool('dscl', '.', '-list', '/Groups', 'PrimaryGroupID');
  const taken = new Set(`${users}\n${groups}`.match(/\d+$/gm));
  for (let number = 499; number >= 200; number--) if (!taken.has(`${number}`)) return `${number}`;
  throw new Error('no number is free for a system account; name an account with --user');
}

function makeAccount({ role, user, state }: Service, changes: Changes): void {
  const number = freeNumber();
  const [home, shell] = role === 'agent' ? [state, '/bin/sh'] : ['/var/empty', '/usr/bin/false'];
  const common = { PrimaryGroupID: number, Password: '*' };
  const records = {
    [`/Groups/${user}`]: common,
    [`/Users/${user}`]: { ...common, UniqueID: number, NFSHomeDirectory: home, UserShell: shell },
  };
  for (const [record, fields] of Object.entries(records)) {
    runTool('dscl', '.', '-create', record);
    changes.onRollBack(() => runTool('dscl', '.', '-delete', record));
    for (const field of Object.entries(fields)) runTool('dscl', '.', '-create', record, ...field);
  }
  changes.record(`Made the account ${user}`);
}

const target = ({ name }: Layout): string => `system/${name}`;
const isLoaded = (layout: Layout): boolean => tryTool('launchctl', 'print', target(layout)).ok;

function stop(layout: Layout): void {
  if (!isLoaded(layout)) return;
  tryTool('launchctl', 'bootout', target(layout));
  // bootout may return while the service still drains, and it cannot be loaded again until then.
  for (let seconds = 0; isLoaded(layout); seconds++) {
    if (seconds === 30) throw new Error(`launchd did not stop ${layout.name}`);
    runTool('sleep', '1');
  }
}

export const launchd: InitSystem = {
  layout(role) {
    const name = nameOf(role);
    return {
      name,
      definition: `/Library/LaunchDaemons/${name}.plist`,
      // Homebrew gives /usr/local/lib to a user, who could then replace the program.
      programFolder: `/Library/backdial-${role}`,
      configFolder: '/etc/backdial',
      state: `/var/db/${name}`,
      user: `_${name}`,
      log: `/var/log/${name}.log`,
    };
  },
  render: (service) => new Map([[service.definition, propertyList(service)]]),
  userIn: (definition) => /<key>UserName<\/key>\s*<string>([^<]+)/.exec(definition)?.[1],
  isUp: () => true,
  prepare(service, changes) {
    const { user, log } = service;
    if (!hasAccount(user)) makeAccount(service, changes);
    if (!existsSync(log)) changes.write(log, '', 0o640, accountOf(user));
  },
  // launchd reads the definition at each start, and at boot it loads all that are in its folder.
  reload: () => undefined,
  isEnabled: ({ name, definition }) =>
    existsSync(definition) &&
    !new RegExp(`"${name}" => (disabled|true)`).test(
      tryTool('launchctl', 'print-disabled', 'system').stdout,
    ),
  enable: (layout) => void runTool('launchctl', 'enable', target(layout)),
  disable: (layout) => void runTool('launchctl', 'disable', target(layout)),
  isRunning: (layout) => /^\s*pid = /m.test(tryTool('launchctl', 'print', target(layout)).stdout),
  restart(layout) {
    stop(layout);
    runTool('launchctl', 'bootstrap', 'system', layout.definition);
  },
  stop,
  lastWords: ({ log }) => lastLines(log),
};
