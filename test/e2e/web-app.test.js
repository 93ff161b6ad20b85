// Syncthing's own pages, used in Chromium from the console.
import { afterAll, beforeAll, expect, it } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { tempFolder } from '../support/folder.js';
import { LOGIN, startSyncthing } from '../support/syncthing.js';
import { describeWith } from '../support/system.js';
import { SITES, clickOpen, newProfile, showDevice } from '../support/web-sites.js';

describeWith(['chromium', 'syncthing'], 'a web app that someone else wrote', () => {
  let browser;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser?.close());

  for (const { title, programs, start } of SITES) {
    describeWith(programs, title, () => {
      it('takes a login, shows changes as they happen, saves a form, and is shared', async () => {
        const [site, syncthing] = await Promise.all([start(), startSyncthing()]);
        await site.addAgent('nas-1', { services: { sync: syncthing.port } });
        const profile = { httpCredentials: LOGIN, locale: 'en' };
        const context = await newProfile(browser, profile);
        const failed = [];
        context.on('response', (response) => {
          if (response.status() >= 400) failed.push(`${response.status()} ${response.url()}`);
        });
        const device = await showDevice(context, site, 'nas-1');
        const app = await clickOpen(device, 'sync');
        expect(new URL(app.url()).hostname).toMatch(/^sync--nas-1\./);
        await app.getByText('Download Rate').waitFor();

        // A change on the device reaches the page through Syncthing's long poll.
        const folder = { id: 'photos', label: 'Holiday photos', path: tempFolder() };
        expect((await syncthing.rest('POST', 'config/folders', folder)).status).toBe(200);
        await app.getByRole('button', { name: /Holiday photos/ }).waitFor();

        // Saving needs Syncthing's session cookie, and another cookie that its script reads.
        await app.getByText('Actions', { exact: true }).click();
        await app.getByRole('link', { name: 'Settings' }).click();
        await app.locator('#settings').getByLabel('Device Name').fill('Attic');
        await app.locator('#settings').getByRole('button', { name: 'Save' }).click();
        const names = async () =>
          (await (await syncthing.rest('GET', 'config/devices')).json()).map(({ name }) => name);
        await expect.poll(names).toEqual(['Attic']);
        // Syncthing itself refuses this one request, because its upgrades are off.
        expect((await syncthing.rest('GET', 'system/upgrade')).status).toBe(503);
        expect(failed.filter((line) => !/^503 .*system.upgrade$/.test(line))).toEqual([]);

        await device.getByRole('button', { name: 'Share sync' }).click();
        await device.getByRole('button', { name: 'Create link' }).click();
        const link = await device.locator('dialog code').textContent();
        const guest = await (await newProfile(browser, profile)).newPage();
        await guest.goto(link);
        await guest.getByRole('button', { name: /Holiday photos/ }).waitFor();

        // Revoking the share ends the guest's long poll, and leaves the owner signed in.
        const refused = guest.waitForResponse((response) => response.status() === 401);
        await device.getByRole('button', { name: 'Revoke' }).click();
        await refused;
        expect((await guest.goto(link)).ok()).toBe(false);
        expect((await app.reload()).status()).toBe(200);
      });
    });
  }
});
