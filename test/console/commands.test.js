import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { BackdialError, CommandError } from 'backdial';
import { expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { button, describeConsole, field, link, openConsole, rowsOf, run, textOf } from './page.js';

const MARKUP = '<img src=x onerror=alert(1)><b id=planted>';

async function openDevice(commands, { id = 'kiosk-1', ...options } = {}) {
  const fleet = await startFleet();
  const agent = await fleet.addAgent(id, { commands, ...options });
  const page = await openConsole(fleet);
  await link(page, id).click();
  return { fleet, agent, page };
}

describeConsole('commands in the console', () => {
  it('shows JSON, text, nothing, a picture, a download and a failure, each as what it is', async () => {
    const binary = Buffer.from([0, 255, 1, 254]);
    const { page } = await openDevice({
      echo: (input) => input,
      uptime: () => Buffer.from('up 3 días\n'),
      screenshot: () => page.screenshot({ clip: { x: 0, y: 0, width: 64, height: 48 } }),
      dump: () => binary,
      fail() {
        throw new CommandError('no display', { details: { exitCode: 2 } });
      },
    });
    const result = await run(page, 'echo', '{"a":[1,"x\\"y"]}');
    await textOf(result.locator('pre')).toBe(JSON.stringify({ a: [1, 'x"y'] }, null, 2));
    await textOf(await run(page, 'echo')).toContain('no result');
    await textOf(await run(page, 'echo', 'hello')).toContain('the input must be JSON');
    await textOf((await run(page, 'uptime')).locator('pre')).toBe('up 3 días\n');
    await textOf(await run(page, 'fail')).toMatch(/COMMAND_FAILED.*no display.*"exitCode": 2/s);
    await run(page, 'screenshot');
    await expect.poll(() => result.locator('img').evaluate((img) => img.naturalWidth)).toBe(64);

    await textOf(await run(page, 'dump')).toContain('Binary, 4 bytes');
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      link(page, 'Download').click(),
    ]);
    expect(download.suggestedFilename()).toBe('kiosk-1-dump.bin');
    expect(readFileSync(await download.path())).toEqual(binary);
  });

  it("shows what a failed program printed, and asks for the command's declared time", async () => {
    const details = { exitCode: 3, stdout: `inactive\n${MARKUP}\n`, stderr: '' };
    const fail = () => Promise.reject(new CommandError('"sh" exited with code 3', { details }));
    const { page } = await openDevice({ status: { run: fail, timeout: 600_000 } });
    const sent = page.waitForRequest(/commands\/status/);
    const result = await run(page, 'status');
    await textOf(result.locator('pre').first()).toBe(details.stdout);
    expect((await sent).headers()['backdial-timeout']).toBe('declared');
    expect(await field(page, 'Timeout (s)').getAttribute('placeholder')).toBe('600');
  });

  it('shows a stream live and bounded, cancels it on the device, and never calls a cut one done', async () => {
    let cancelled = 0;
    const { page, agent } = await openDevice({
      async *logs(count, { signal }) {
        for (let n = 1; n <= count; n++) yield `line ${n}`;
        await once(signal, 'abort');
        cancelled++;
      },
      async *brief() {
        yield { n: 1 };
        yield Buffer.from('bytes\n');
      },
    });
    const result = await run(page, 'logs', '2500');
    await textOf(result).toMatch(/Running.*line 2500.*2,500 items, showing the last 1,000/s);
    await textOf(result.getByRole('log')).toMatch(/^line 1501\n/);
    await button(page, 'Stop').click();
    await expect.poll(() => cancelled).toBe(1);

    await textOf(await run(page, 'brief')).toMatch(/Done in.*\{"n":1\}\nbytes2 items/s);

    await textOf(await run(page, 'logs', '1')).toContain('line 1');
    agent.destroy();
    await textOf(result).toMatch(/Failed after.*line 1.*LINK_CLOSED/s);
  });

  it('shows whatever a device sends as text', async () => {
    const svg = '<svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"/>';
    const deep = JSON.parse(`${'['.repeat(250)}${'0,'.repeat(1_200_000)}0${']'.repeat(250)}`);
    const { page } = await openDevice(
      {
        markup: { description: MARKUP, run: () => ({ [MARKUP]: MARKUP }) },
        svg: { contentType: 'image/svg+xml', run: () => Buffer.from(svg) },
        liar: { contentType: 'image/png', run: () => Buffer.from(MARKUP) },
        tricks: () => 'a\u202eb\u001b[2Jc\rd',
        huge: () => 'x'.repeat(1_000_000),
        deep: () => deep,
        fail() {
          throw new CommandError(MARKUP);
        },
        expel() {
          throw new BackdialError('UNAUTHORIZED', 'sign in again');
        },
        async *stream() {
          yield MARKUP;
        },
      },
      { id: MARKUP, tags: [MARKUP], presentError: (error) => error },
    );
    await textOf(page.locator('.pane h1, .pane .tag, .pane small')).toBe(
      [MARKUP, MARKUP, MARKUP].join('\n'),
    );
    for (const [command, shown] of [
      ['markup', MARKUP],
      ['svg', svg],
      ['liar', MARKUP],
      ['tricks', 'a\\u202eb\\u001b[2Jc\\u000dd'],
      ['fail', MARKUP],
      ['huge', 'the first 100,000 of 1,000,000 characters'],
      ['deep', 'the first 100,000 of 2,400,501 characters'],
      ['stream', MARKUP],
      ['expel', 'Failed after'],
    ]) {
      await textOf(await run(page, command)).toContain(shown);
      expect(await page.locator('main img, #planted').count()).toBe(0);
    }
  });

  it('fans out to a tag, and shows each result as it arrives', async () => {
    const fleet = await startFleet();
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const tags = ['a&b'];
    await fleet.addAgent('quick', { tags, commands: { greet: (name) => `${name} ${MARKUP}` } });
    await fleet.addAgent('slow', { tags, commands: { greet: () => held } });
    await fleet.addAgent('other', { commands: { greet: () => 'not asked' } });
    await fleet.createToken({ kind: 'agent', agent: 'away', tags });
    const page = await openConsole(fleet);
    await link(page, 'Fan out').click();
    expect(await button(page, 'Run').isDisabled()).toBe(true);
    await field(page, 'Devices').selectOption('a&b (3)');
    await field(page, 'Command').fill('greet');
    await field(page, 'Input').fill('"hola"');
    await page.keyboard.press('Control+Enter');
    await textOf(page.locator('main')).toMatch(/2 of 3 results.*Running/s);
    await textOf(page.getByRole('table')).toContain(`hola ${MARKUP}`);
    release({ late: true });
    await textOf(page.locator('main')).toMatch(/3 of 3 results.*Done in/s);
    await button(page, 'slow').click();
    await textOf(page.locator('dialog pre')).toBe('{\n  "late": true\n}');
    await button(page, 'Close').click();
    await page.getByRole('radio', { name: 'Failed 1' }).check();
    await rowsOf(page).toEqual(['away']);
    await textOf(page.getByRole('table')).toContain('AGENT_OFFLINE');
  });

  it('runs every GraphQL example, explains a mistake, and lists the schema', async () => {
    const { fleet, page } = await openDevice({ reload: () => {} });
    await link(page, 'GraphQL').click();
    await textOf(page.getByRole('region', { name: 'Schema' })).toContain('agent(id: ID!): Agent');
    const result = page.getByRole('region', { name: 'Result' });
    for (const [example, shown] of [
      ['Devices', '"id": "kiosk-1"'],
      ['Commands', '"name": "reload"'],
      ['Events', 'Nothing has arrived'],
    ]) {
      await button(page, example).click();
      await button(page, 'Run').click();
      await textOf(result).toContain(shown);
    }
    await fleet.addAgent('kiosk-2');
    await textOf(result).toContain('{"type":"CONNECT","agent":{"id":"kiosk-2"}}');
    await button(page, 'Stop').click();

    await field(page, 'Variables').fill('{"id":"kiosk-2"}');
    for (const [query, shown] of [
      ['# subscription\nquery ($id: ID!) { agent(id: $id) { online } }', /"online": true/],
      ['{ nonsense }', /Failed after.*Cannot query field/s],
      ['subscription { absurd }', /Failed after.*absurd/s],
    ]) {
      await field(page, 'Query').fill(query);
      await page.keyboard.press('Control+Enter');
      await textOf(result).toMatch(shown);
    }
  });
});
