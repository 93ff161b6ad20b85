import { CommandError } from 'backdial';
import { expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { withJobs } from '../support/jobs.js';
import { button, describeConsole, field, link, openConsole, textOf } from './page.js';

describeConsole('jobs', () => {
  it('come from a fan-out, show each outcome as it arrives, and are retried and cancelled', async () => {
    const fleet = withJobs(await startFleet());
    let runs = 0;
    const setPage = ({ url }) => {
      if (runs++ === 0) throw new CommandError('<b>no</b> screen');
      return `showing ${url}`;
    };
    await fleet.addAgent('a', { tags: ['lobby'], commands: { setPage } });
    const token = await fleet.register('b', ['lobby']);
    await fleet.register('c', ['lobby']);
    const page = await openConsole(fleet);
    await link(page, 'Fan out').click();
    await field(page, 'Devices').selectOption('tag:lobby');
    await field(page, 'Command').fill('setPage');
    await field(page, 'Input').fill('{"url":"menu"}');
    await page.getByLabel('Also run on offline devices when they return').check();
    await button(page, 'Run on 3 devices').click();
    const rows = () => textOf(page.locator('.rows .row'));
    await rows().toBe('aFailedCOMMAND_FAILED <b>no</b> screen\nbQueued\ncQueued');

    await fleet.addAgent('b', { token, commands: { setPage } });
    await button(page, 'Retry').click();
    await button(page, 'Queue again').click();
    await rows().toBe('aSucceededshowing menu\nbSucceededshowing menu\ncQueued');
    await button(page, 'Cancel job').click();
    await button(page, 'Stop the job').click();
    await rows().toContain('cCancelled');
    await button(page, 'Retry').click();
    await button(page, 'Queue again').click();
    await rows().toContain('cQueued');
    await button(page, 'Cancel job').click();
    await button(page, 'Stop the job').click();
    await rows().toContain('cCancelled');
    await link(page, 'Jobs').click();
    await rows().toMatch(/^setPageCancelled2 succeeded, 1 cancelled/);
    expect(runs).toBe(3);
  });
});
