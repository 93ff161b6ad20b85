import { expect, it } from 'vitest';
import { describeConsole, openConsole, rowsOf, run, textOf } from '../console/page.js';
import { HOSTS, embed } from './hosts.js';

describeConsole('the console below a prefix', () => {
  it('follows devices and runs a command, and asks for nothing outside the prefix', async () => {
    const fleet = await embed(HOSTS.Express());
    const page = await openConsole(fleet);
    await fleet.addAgent('kiosk', { commands: { hello: () => 'hola' } });
    await rowsOf(page).toEqual(['kiosk']);
    await page.locator('.rows .name').click();
    await textOf(await run(page, 'hello')).toContain('hola');
    expect(page.url()).toContain(`${fleet.http}/#/`);
  });
});
