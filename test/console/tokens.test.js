import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { button, describeConsole, field, link, openConsole, rowsOf, textOf } from './page.js';

/** What a real shell hands to `backdial` for a command line: the token, then the arguments. */
function asShellReads(line) {
  const stand = 'backdial() { printf "%s\\n" "$BACKDIAL_TOKEN" "$@"; }';
  return execFileSync('sh', ['-c', `${stand}; ${line}`], { encoding: 'utf8' })
    .trimEnd()
    .split('\n');
}

describeConsole('tokens in the console', () => {
  it('gives a command line that a shell reads rightly, and that connects the device', async () => {
    const id = `it's $(echo x) "a" \`b\`; c`;
    const fleet = await startFleet();
    const page = await openConsole(fleet, { permissions: ['clipboard-read', 'clipboard-write'] });
    await link(page, 'Tokens').click();
    await link(page, 'New token').click();
    await field(page, 'Device id').fill('café');
    await page.keyboard.press('Enter');
    await textOf(page.getByRole('alert')).toContain('printable ASCII');
    await field(page, 'Device id').fill(id);
    await page.keyboard.press('Enter');
    await textOf(page.locator(':focus')).toBe('Copy');
    await page.keyboard.press('Enter');
    await button(page, 'Copied').waitFor();

    const [token, ...words] = asShellReads(await page.evaluate('navigator.clipboard.readText()'));
    expect(words).toEqual(['agent', fleet.url, '--id', id]);
    await fleet.addAgent(id, { token });
    await link(page, 'The device is connected').waitFor();
    await button(page, 'Done').click();
    await expect.poll(() => page.content()).not.toContain(token);
  });

  it('creates each other kind with its limits, and revokes', async () => {
    const fleet = await startFleet({ adminToken: 'an-admin-token-for-the-test' });
    const page = await openConsole(fleet);
    const listed = async () => (await fleet.api('GET', '/v1/tokens')).body.tokens;
    await link(page, 'Tokens').click();
    const create = async (kind, fields) => {
      await link(page, 'New token').click();
      await field(page, kind).check();
      for (const [label, text] of Object.entries({ Name: kind, ...fields })) {
        await field(page, label).fill(text);
      }
      await field(page, 'Expires').selectOption('In 7 days');
      await button(page, 'Create token').click();
      await button(page, 'Done').click();
      return (await listed()).find(({ name }) => name === kind);
    };
    expect(await create('Enrolment', { Tags: 'a, b', Uses: '5' })).toMatchObject({
      kind: 'enroll',
      tags: ['a', 'b'],
      uses: 5,
    });
    const operator = await create('Operator', { 'Only these commands': 'reload' });
    expect(operator).toMatchObject({ kind: 'operator', commands: ['reload'] });
    expect(operator).not.toHaveProperty('readOnly');
    const admin = await create('Admin');
    expect((Date.parse(admin.expiresAt) - Date.parse(admin.createdAt)) / 86_400_000).toBeCloseTo(7);
    await rowsOf(page).toEqual(['Admin', 'Operator', 'Enrolment']);

    await button(page, 'Revoke Operator').click();
    await button(page, 'Revoke').click();
    await rowsOf(page).toEqual(['Admin', 'Enrolment']);
    expect((await listed()).map(({ kind }) => kind).sort()).toEqual(['admin', 'enroll']);
    await page.getByRole('radio', { name: 'Revoked' }).check();
    await rowsOf(page).toEqual(['Operator']);
  });
});
