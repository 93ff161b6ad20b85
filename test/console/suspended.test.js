import { it } from 'vitest';
import { comeBack, relayTo, suspend } from '../resume/link.js';
import { startFleet } from '../support/control.js';
import { describeConsole, openConsole, textOf } from './page.js';

describeConsole('a suspended device in the console', () => {
  it('is reconnecting, until it is online or offline', async () => {
    const fleet = await startFleet();
    const relay = await relayTo(fleet.url);
    const agent = await fleet.addAgent('till', { url: relay.url, resume: true });
    await fleet.addAgent('kiosk');
    const link = { server: fleet.control.server, agent, relay };
    const page = await openConsole(fleet);
    const status = () => textOf(page.locator('.rows .presence').last());
    await suspend(link);
    await status().toBe('Reconnecting');
    comeBack(link);
    await status().toMatch(/^Connected/);
    await suspend(link);
    await status().toBe('Reconnecting');
    await fleet.api('POST', '/v1/agents/till/kick');
    await status().toMatch(/^Last seen/);
  });
});
