import { expect, it, onTestFinished } from 'vitest';
import { startFleet } from '../support/control.js';
import { startRelay } from '../support/relay.js';
import {
  button,
  describeConsole,
  field,
  link,
  newPage,
  openConsole,
  rowsOf,
  textOf,
} from './page.js';

describeConsole('signing in to the console, and staying there', () => {
  it('says why a token is refused, keeps a good one for the tab, and drops it on signing out', async () => {
    const { http, admin, createToken } = await startFleet();
    const device = await createToken({ kind: 'agent', agent: 'kiosk-1' });
    const page = await newPage(http);
    await page.goto(`${http}/#/tokens`);
    const signIn = async (token) => {
      await field(page, 'Token').fill(token);
      await button(page, 'Sign in').click();
    };
    for (const [token, reason] of [
      ['wrong', 'not known here'],
      ['bd_…', 'not a token'],
      [device.token, "use an operator's token"],
    ]) {
      await signIn(token);
      await textOf(page.getByRole('alert')).toContain(reason);
    }
    await signIn(` ${admin} `);
    await textOf(page.locator('h1')).toBe('Tokens');
    await page.reload();
    await button(page, 'Sign out').click();
    await field(page, 'Token').waitFor();
    expect(await page.evaluate('sessionStorage.length + localStorage.length')).toBe(0);
  });

  it('takes a token out of the address, and signs out when it is revoked', async () => {
    const fleet = await startFleet();
    const { id, token } = await fleet.createToken({ kind: 'operator' });
    const page = await openConsole(fleet, { token });
    expect(page.url()).toBe(`${fleet.http}/`);
    await fleet.api('DELETE', `/v1/tokens/${id}`);
    await textOf(page.getByRole('alert')).toContain('revoked');
    expect(await page.evaluate('sessionStorage.length')).toBe(0);
  });

  it('offers each token only what it may do', async () => {
    const fleet = await startFleet();
    await fleet.addAgent('kiosk-1', { tags: ['lobby'], commands: { a: () => 1, b: () => 2 } });
    const page = await newPage(fleet.http);
    const offers = page.locator('nav a, .pane .title button, .pane option, .pane .tag button');
    for (const [limits, expected] of [
      [{ kind: 'admin' }, 'Devices,Fan out,Jobs,Tokens,GraphQL,Kick,Forget,Remove lobby,a,b'],
      [{}, 'Devices,Fan out,Jobs,GraphQL,Kick,Forget,Remove lobby,a,b'],
      [{ tags: ['lobby'] }, 'Devices,Fan out,Jobs,GraphQL,Kick,a,b'],
      [{ commands: ['b'] }, 'Devices,Fan out,Jobs,GraphQL,b'],
      [{ services: ['ssh'] }, 'Devices,Jobs,GraphQL'],
      [{ readOnly: true }, 'Devices,Jobs,GraphQL'],
    ]) {
      const name = JSON.stringify(limits);
      const { token } = await fleet.createToken({ kind: 'operator', name, ...limits });
      await page.goto(`${fleet.http}/#token=${token}`);
      await page.getByText(name).waitFor();
      await link(page, 'kiosk-1').click();
      await textOf(page.getByRole('region', { name: 'Commands' })).toMatch(/^Commands(?!Asking)/);
      const names = await offers.evaluateAll((all) => all.map((e) => e.ariaLabel ?? e.textContent));
      expect(names.join()).toBe(expected);
    }
  });

  it('shows that the server has gone, and catches up when it is back', async () => {
    const first = await startFleet();
    await first.createToken({ kind: 'agent', agent: 'old' });
    const page = await openConsole(first);
    await link(page, 'old').click();
    const roundTrip = page.getByRole('region', { name: 'Round trip' });
    await textOf(roundTrip).toContain('Offline');
    await first.control.close({ timeout: 0 });
    await textOf(page.getByRole('alert')).toContain('Lost the server');
    await rowsOf(page).toEqual(['old']);
    await textOf(roundTrip).toContain('Unknown');

    const elsewhere = await startFleet({ data: first.data });
    await elsewhere.api('DELETE', '/v1/agents/old');
    await elsewhere.createToken({ kind: 'agent', agent: 'new' });
    await elsewhere.control.close({ timeout: 0 });
    await startFleet({ data: first.data, port: first.port });
    await rowsOf(page).toEqual(['new']);
    expect(await page.getByRole('alert').count()).toBe(0);
  });

  it('takes silence for a lost server', async () => {
    const fleet = await startFleet();
    const relay = await startRelay(fleet.http);
    onTestFinished(() => relay.close());
    const page = await newPage(relay.url);
    await page.clock.install();
    await page.goto(`${relay.url}/#token=${fleet.admin}`);
    await page.getByText('No devices yet').waitFor();
    relay.stall();
    await page.clock.fastForward(41_000);
    await textOf(page.getByRole('alert')).toContain('Lost the server');
    relay.resume();
    await page.getByText('Live', { exact: true }).waitFor();
  });
});
