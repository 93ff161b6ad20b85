// Takes docs/console.png: the real console, on a made-up fleet of real agents on loopback.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createAgent } from 'backdial';
import { createControlPlane } from '../dist/control-plane.js';
import { launchBrowser } from '../test/support/browser.js';
import { startRelay } from '../test/support/relay.js';

const SITES = { berlin: 9, lisbon: 22, oslo: 15, toronto: 48 };
const ROLES = { gateway: 1, kiosk: 4, signage: 3, till: 4 };
const OFFLINE = ['berlin-signage-02', 'oslo-till-03', 'toronto-kiosk-04'];

const commands = {
  status: {
    description: 'What the device is showing, and how it is doing',
    run: () => ({
      page: 'https://example.com/welcome',
      uptimeDays: 41,
      temperature: 47.5,
      display: { on: true, resolution: '1920x1080' },
    }),
  },
};

const quiet = () => undefined;
const data = mkdtempSync(join(tmpdir(), 'backdial-'));
const control = await createControlPlane({ data });
const { adminToken } = control;
const listening = await control.listen(0);
const http = listening.url.replace(/^ws/, 'http');
const browser = await launchBrowser();
const cleanups = [() => browser.close()];

async function addDevice(id, tags, url) {
  const response = await fetch(`${http}/v1/tokens`, {
    method: 'POST',
    headers: { authorization: `Bearer ${adminToken}` },
    body: JSON.stringify({ kind: 'agent', agent: id, tags }),
  });
  const { token } = await response.json();
  const services = { ssh: quiet, web: quiet };
  const agent = createAgent({ url, id, token, commands, services });
  cleanups.push(() => agent.destroy());
  await agent.start();
  if (OFFLINE.includes(id)) await agent.close();
}

try {
  for (const [site, delay] of Object.entries(SITES)) {
    const relay = await startRelay(listening.url, { delay });
    cleanups.push(() => relay.close());
    for (const [role, count] of Object.entries(ROLES)) {
      for (let n = 1; n <= count; n++) {
        await addDevice(`${site}-${role}-0${n}`, [site, role], relay.url);
      }
    }
  }
  const viewport = { width: 1280, height: 1000 };
  const page = await browser.newPage({ viewport, deviceScaleFactor: 1.5 });
  await page.goto(`${http}/#token=${adminToken}`);
  await page.getByRole('link', { name: 'berlin-kiosk-02' }).click();
  await page.waitForTimeout(62_000); // The plot spans a minute.
  await page.getByRole('button', { name: 'Run' }).click();
  await page.getByText('Done in').waitFor();
  await page.mouse.move(0, 0);
  await page.screenshot({ path: 'docs/console.png' });
} finally {
  for (const cleanup of cleanups) await cleanup();
  await control.close({ timeout: 0 });
  rmSync(data, { recursive: true });
}
