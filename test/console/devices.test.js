import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { FileStore } from '../../dist/control/store/file-store.js';
import { FORMAT, encodeStored } from '../../dist/control/store/records.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import {
  button,
  describeConsole,
  field,
  link,
  newPage,
  openConsole,
  rowsOf,
  run,
  textOf,
} from './page.js';

async function folderWithDevices(count) {
  const data = tempFolder();
  const store = await FileStore.open(data);
  for (let n = 0; n < count; n++) {
    const id = `unit-${String(n).padStart(4, '0')}`;
    const record = { version: FORMAT, id, tags: [`site-${n % 10}`] };
    writeFileSync(store.placeOf('devices', id), encodeStored(record));
  }
  await store.close();
  return data;
}

describeConsole('devices in the console', () => {
  it('follows devices as they come and go, and filters them', async () => {
    const fleet = await startFleet();
    const page = await openConsole(fleet);
    await page.getByText('No devices yet').waitFor();
    const till = await fleet.addAgent('till-1', { tags: ['Shop'] });
    await fleet.addAgent('kiosk-1');
    await rowsOf(page).toEqual(['kiosk-1', 'till-1']);
    await till.close();
    await page.getByRole('radio', { name: 'Online' }).check();
    await rowsOf(page).toEqual(['kiosk-1']);
    await field(page, 'Search devices').fill('shop TILL');
    await page.getByText('No device matches').waitFor();
    await page.getByRole('radio', { name: 'Offline 1' }).check();
    await rowsOf(page).toEqual(['till-1']);
    // The whole row is the link.
    await page.locator('.rows .tag').click({ force: true });
    await textOf(page.locator('.pane h1')).toBe('till-1');
  });

  it('misses nothing that happens while the list is on its way', async () => {
    const fleet = await startFleet();
    await fleet.createToken({ kind: 'agent', agent: 'leaves' });
    const page = await newPage(fleet.http);
    const late = async (route) => {
      const response = await route.fetch();
      await fleet.api('DELETE', '/v1/agents/leaves');
      await fleet.createToken({ kind: 'agent', agent: 'arrives' });
      await route.fulfill({ response });
    };
    await page.route(/v1\/agents\?/, late, { times: 1 });
    await page.goto(`${fleet.http}/#token=${fleet.admin}`);
    await rowsOf(page).toEqual(['arrives']);
  });

  it('draws only a screenful of 10,000 devices, and reaches them all by keyboard', async () => {
    const fleet = await startFleet({ data: await folderWithDevices(10_000) });
    const page = await openConsole(fleet);
    const focused = page.locator(':focus');
    await textOf(page.getByRole('radiogroup')).toContain('All 10,000');
    await link(page, 'unit-0000').press('End');
    await textOf(focused).toBe('unit-9999');
    await page.keyboard.press('ArrowUp');
    await textOf(focused).toBe('unit-9998');
    expect(await page.getByRole('row').count()).toBeLessThan(40);
    await page.keyboard.press('Enter');
    await textOf(page.locator(':focus h1')).toBe('unit-9998');
    await page.keyboard.press('Escape');
    await textOf(focused).toBe('unit-9998');
    await page.goto(`${fleet.http}/#/devices/unit-5000`);
    await textOf(page.locator('.row.current .name')).toBe('unit-5000');
    await page.keyboard.press('Escape');
    await textOf(focused).toBe('unit-5000');
    await page.keyboard.type('/unit-7777');
    await rowsOf(page).toEqual(['unit-7777']);
    await fleet.addAgent('unit-7777');
    await textOf(page.getByRole('radiogroup')).toContain('Online 1');

    await link(page, 'Fan out').click();
    await field(page, 'Devices').selectOption('all');
    await field(page, 'Command').fill('reload');
    await button(page, 'Run on 10,000 devices').click();
    await page.getByText('10,000 of 10,000 results').waitFor();
    expect(await page.getByRole('row').count()).toBeLessThan(40);
  });

  it('plots the round trip of a device, and tags, kicks and forgets it', async () => {
    const id = 'hall/a #1?%';
    const fleet = await startFleet();
    const agent = await fleet.addAgent(id, { tags: ['lobby'], services: { ssh: () => {} } });
    const stored = () => fleet.api('GET', `/v1/agents/${encodeURIComponent(id)}`);
    const page = await openConsole(fleet);
    await link(page, id).click();
    await textOf(page.getByRole('region', { name: 'Details' })).toContain('127.0.0.1');
    await textOf(page.getByRole('region', { name: 'Services' })).toContain('ssh');
    await expect.poll(() => page.locator('.plot .line').getAttribute('d')).toMatch(/^M\S+ 100,/);

    await field(page, 'Add a tag').fill('east, new');
    await page.keyboard.press('Enter');
    await button(page, 'Remove east').click();
    await textOf(page.locator('.pane .tag')).toBe('lobby\nnew');
    expect((await stored()).body.tags).toEqual(['lobby', 'new']);

    const redialled = new Promise((resolve) => agent.once('connect', resolve));
    await button(page, 'Kick').click();
    await button(page.getByRole('dialog'), 'Kick').click();
    await redialled;

    await button(page, 'Forget').click();
    await page.keyboard.press('Escape');
    await textOf(page.locator(':focus')).toBe('Forget');
    expect((await stored()).status).toBe(200);
    await page.keyboard.press('Enter');
    await button(page.getByRole('dialog'), 'Forget').click();
    await page.getByText('No devices yet').waitFor();
    expect((await stored()).status).toBe(404);
  });

  it('fits a dark phone on every page, whatever the length of names', async () => {
    const long = 'w'.repeat(60);
    const fleet = await startFleet();
    await fleet.addAgent(long, { tags: [long], commands: { [long]: () => long.repeat(9) } });
    const viewport = { width: 340, height: 640 };
    const page = await openConsole(fleet, { viewport, colorScheme: 'dark' });
    const overflowing = () =>
      page
        .locator('html, .top, main, .pane, .card')
        .evaluateAll((all) =>
          all.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.className),
        );
    expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe(
      'rgb(14, 16, 20)',
    );
    await link(page, long).click();
    await textOf(await run(page, long)).toContain('Done in');
    expect(await overflowing()).toEqual([]);
    for (const section of ['Devices', 'Fan out', 'Tokens', 'GraphQL']) {
      await link(page, section).click();
      await textOf(page.locator('h1')).toBe(section);
      expect(await overflowing()).toEqual([]);
    }
  });
});
