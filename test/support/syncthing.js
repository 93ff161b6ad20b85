// A real Syncthing, as a web app that someone else wrote. It has a login and live updates.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { startDaemon } from './daemon.js';
import { tempFolder } from './folder.js';
import { findProgram } from './system.js';

export const LOGIN = { username: 'ada', password: 'a-password' };

/** Everything that would talk to another machine is off. */
const CONFIG = `
  <configuration version="36">
    <gui enabled="true" tls="false"><address>127.0.0.1:0</address></gui>
    <options>
      <listenAddress>tcp://127.0.0.1:0</listenAddress>
      <globalAnnounceEnabled>false</globalAnnounceEnabled>
      <localAnnounceEnabled>false</localAnnounceEnabled>
      <relaysEnabled>false</relaysEnabled>
      <natEnabled>false</natEnabled>
      <stunKeepaliveStartS>0</stunKeepaliveStartS>
      <crashReportingEnabled>false</crashReportingEnabled>
      <urAccepted>-1</urAccepted>
      <autoUpgradeIntervalH>0</autoUpgradeIntervalH>
      <startBrowser>false</startBrowser>
    </options>
  </configuration>`;

export async function startSyncthing() {
  const home = tempFolder();
  writeFileSync(join(home, 'config.xml'), CONFIG);
  const common = ['--home', home, '--no-default-folder', '--skip-port-probing'];
  const login = ['--gui-user', LOGIN.username, '--gui-password', LOGIN.password];
  await promisify(execFile)(findProgram('syncthing'), ['generate', ...common, ...login]);
  const flags = ['--no-browser', '--no-restart', '--no-upgrade', '--gui-apikey', 'key'];
  const { port } = await startDaemon('syncthing', (free) => {
    return ['serve', ...common, ...flags, '--gui-address', `127.0.0.1:${free}`];
  });
  /** Uses Syncthing's own API on the device, with no tunnel. */
  const rest = (method, path, json) =>
    fetch(`http://127.0.0.1:${port}/rest/${path}`, {
      method,
      headers: { 'x-api-key': 'key' },
      body: JSON.stringify(json),
    });
  return { port, rest };
}
