import { expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { button, describeConsole, field, link, openConsole, rowsOf, textOf } from './page.js';

describeConsole('many devices in the console', () => {
  it('sorts and selects 300 devices, and calls and tags the selection', async () => {
    const fleet = await startFleet();
    const ids = Array.from({ length: 299 }, (_, n) => `kiosk-${n + 2}`);
    await Promise.all(ids.map((agent) => fleet.createToken({ kind: 'agent', agent })));
    await fleet.addAgent('kiosk-1', { commands: { hello: () => 'hi' } });
    const page = await openConsole(fleet);
    const bar = page.locator('.selection strong');
    await textOf(page.locator('.rows .name')).toMatch(/^kiosk-1\nkiosk-2\n/);
    await button(page, 'Device').click();
    await textOf(page.locator('.rows .name')).toMatch(/^kiosk-300\nkiosk-299\n/);
    await button(page, 'Device').click();
    await field(page, 'Select kiosk-1').click();
    await field(page, 'Select kiosk-4').click({ modifiers: ['Shift'] });
    await link(page, 'kiosk-2').press('Space');
    await textOf(bar).toBe('3 selected');
    await button(page, 'Call').click();
    await field(page, 'Command').fill('hello');
    await button(page, 'Run').click();
    await textOf(page.getByRole('dialog')).toMatch(/Succeeded 1.*Failed 2/);
    await button(page, 'Close').click();
    await field(page, 'Search devices').fill('kiosk-30');
    await rowsOf(page).toEqual(['kiosk-30', 'kiosk-300']);
    await link(page, 'kiosk-30').press('Control+a');
    await textOf(bar).toBe('5 selected, 3 hidden by the filter');
    await button(page, 'Tag').click();
    await field(page, 'Add tags').fill('east');
    await button(page, 'Apply').click();
    await textOf(page.getByRole('dialog')).toContain('Succeeded 5');
    const { body } = await fleet.api('GET', '/v1/agents?tag=east');
    expect(body.agents.map(({ id }) => id.slice(6))).toEqual(['1', '3', '30', '300', '4']);

    const { token } = await fleet.createToken({ kind: 'operator', commands: ['hello'] });
    const limited = await openConsole(fleet, { token });
    await field(limited, 'Select all that match').click();
    await textOf(limited.locator('.selection button')).toBe('Clear\nCall');
  });

  it('gives the line that adds a device, shows it arrive, and keeps its facts', async () => {
    const create = async (page) => {
      await button(page, 'Add a device').click();
      await button(page, 'Create token').click();
    };
    const plain = await openConsole(await startFleet());
    await create(plain);
    await textOf(plain.getByRole('dialog')).toContain('installer is off');
    const fleet = await startFleet({ installer: true });
    const page = await openConsole(fleet);
    await create(page);
    const line = textOf(page.locator('.copy-box code'));
    await line.toContain(`curl -fsSL ${fleet.http}/install.sh | sudo BACKDIAL_TOKEN=bde_`);
    await page.getByRole('radio', { name: 'Windows' }).check();
    await line.toContain(`'; irm '${fleet.http}/install.ps1' | iex`);
    const agent = await fleet.addAgent('till', { facts: { site: '<b>lisbon' } });
    await link(page.getByRole('dialog'), 'till').click();
    await agent.close();
    await textOf(page.getByRole('region', { name: 'Facts' })).toMatch(/offline.*site<b>lisbon/);
    await fleet.addAgent('other');
    await field(page, 'Search devices').fill('lisbon');
    await rowsOf(page).toEqual(['till']);
  });
});
