// Services on Windows. Node cannot answer the service manager, so a scheduled task runs a script at
// boot, and the script starts the program again whenever it ends.
import { existsSync } from 'node:fs';
import { win32 } from 'node:path';
import { quote } from '../../base/text.js';
import { usageError } from '../usage-error.js';
import { type InitSystem, type Layout, type Service, nameOf } from './init-system.js';
import { lastLines, runTool, tryTool } from './system-tool.js';
import { xmlText } from './xml.js';

// Accounts are named by number, because their names depend on the language of Windows.
const SYSTEM = 'S-1-5-18';
const ADMINISTRATORS = 'S-1-5-32-544';
const ACCOUNTS = new Map([
  ['LocalService', 'S-1-5-19'],
  ['NetworkService', 'S-1-5-20'],
  ['System', SYSTEM],
]);

function numberOf(user: string): string {
  for (const [name, number] of ACCOUNTS)
    if (name.toLowerCase() === user.toLowerCase()) return number;
  throw usageError(`--user: ${quote(user)} is not one of ${[...ACCOUNTS.keys()].join(', ')}`);
}

/** A full path, because Windows would otherwise look in the current folder first. */
const tool = (name: string): string =>
  win32.join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', `${name}.exe`);

const scriptOf = ({ programFolder }: Layout): string => win32.join(programFolder, 'run.cmd');

/** Quotes a word for a .cmd file. A backslash before the closing quote would escape that quote. */
function scriptWord(word: string): string {
  if (word.includes('"')) throw usageError(`${quote(word)} cannot be a path on Windows`);
  return `"${word.replaceAll('%', '%%').replace(/\\+$/, '$&$&')}"`;
}

/** It waits with ping, because timeout.exe needs a console to read from. */
function script({ command, log }: Service): string {
  return `@echo off
setlocal DisableDelayedExpansion
chcp 65001 >nul
:start
if exist ${scriptWord(log)} move /y ${scriptWord(log)} ${scriptWord(`${log}.old`)} >nul
${command.map(scriptWord).join(' ')} >>${scriptWord(log)} 2>&1
ping -n 11 127.0.0.1 >nul
goto start
`.replaceAll('\n', '\r\n');
}

/** By default, a task is ended after three days or on battery power, and has a low priority. */
function task(service: Service): string {
  return `<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>backdial ${service.role}</Description></RegistrationInfo>
  <Triggers><BootTrigger><Enabled>true</Enabled></BootTrigger></Triggers>
  <Principals>
    <Principal id="Service"><UserId>${numberOf(service.user)}</UserId></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>5</Priority>
  </Settings>
  <Actions Context="Service">
    <Exec><Command>"${xmlText(scriptOf(service))}"</Command></Exec>
  </Actions>
</Task>
`;
}

/** PowerShell that passes on the process of the service's script, if it runs. */
function findScript(layout: Layout): string {
  const path = scriptOf(layout).replace(/['\u2018-\u201b]/g, '$&$&');
  const matches = `$_.Name -eq 'cmd.exe' -and ([string]$_.CommandLine).Contains('${path}')`;
  return `Get-CimInstance Win32_Process | Where-Object { ${matches} }`;
}

function processesOf(layout: Layout): string[] {
  const code = `${findScript(layout)} | ForEach-Object { $_.ProcessId }`;
  const powershell = tool('WindowsPowerShell\\v1.0\\powershell');
  const { stdout } = tryTool(powershell, '-NoProfile', '-NonInteractive', '-Command', code);
  return stdout.match(/^\d+/gm) ?? [];
}

/** Ending the task alone would end the script, and leave the program running. */
function stop(layout: Layout): void {
  for (const id of processesOf(layout)) runTool(tool('taskkill'), '/F', '/T', '/PID', id);
  tryTool(tool('schtasks'), '/End', '/TN', layout.name);
}

const schtasks = (...args: string[]): void => void runTool(tool('schtasks'), ...args);
const isEnabled = ({ name }: Layout): boolean =>
  tryTool(tool('schtasks'), '/Query', '/TN', name).ok;
const enable = ({ name, definition }: Layout): void =>
  schtasks('/Create', '/F', '/TN', name, '/XML', definition);

export const windows: InitSystem = {
  layout(role) {
    // Any user can make a folder in ProgramData before we do, so all goes in Program Files.
    const root = win32.join(process.env.ProgramFiles ?? 'C:\\Program Files', `backdial-${role}`);
    return {
      name: nameOf(role),
      definition: win32.join(root, 'task.xml'),
      programFolder: win32.join(root, 'program'),
      configFolder: win32.join(root, 'config'),
      state: win32.join(root, 'state'),
      user: 'LocalService',
      log: win32.join(root, 'state', `${role}.log`),
    };
  },
  render: (service) =>
    new Map([
      [service.definition, task(service)],
      [scriptOf(service), script(service)],
    ]),
  userIn: (definition) => [...ACCOUNTS].find(([, id]) => definition.includes(`>${id}<`))?.[0],
  isUp: () => true,
  prepare({ user, configFolder, state, writes }, changes) {
    const fresh = writes.filter((folder) => !existsSync(folder));
    for (const folder of new Set([configFolder, state, ...fresh])) {
      changes.folder(folder);
      const own = [numberOf(user), folder === configFolder ? 'RX' : 'M'] as const;
      const rights = new Map([own, [SYSTEM, 'F'], [ADMINISTRATORS, 'F']]);
      const grants = [...rights].map(([number, right]) => `*${number}:(OI)(CI)${right}`);
      runTool(tool('icacls'), folder, '/inheritance:r', '/grant:r', ...grants);
    }
  },
  reload(layout) {
    if (existsSync(layout.definition) && isEnabled(layout)) enable(layout);
  },
  isEnabled,
  enable,
  disable: ({ name }) => schtasks('/Delete', '/F', '/TN', name),
  isRunning: (layout) => processesOf(layout).length > 0,
  restart(layout) {
    stop(layout);
    schtasks('/Run', '/TN', layout.name);
  },
  stop,
  lastWords: ({ log }) => lastLines(log),
};
