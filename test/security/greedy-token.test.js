import { describe, expect, it } from 'vitest';
import { MiB, times } from '../support/capped.js';
import { startFleet } from '../support/control.js';
import { failure } from '../support/link.js';

describe('A stolen operator token', () => {
  it("cannot fill the server's memory, or a device, so that another token's call fails", async () => {
    const limits = { serverBufferBytes: 8 * MiB, runningCommands: 16 };
    const fleet = await startFleet({ limits });
    const hang = (_input, { signal }) =>
      new Promise((end) => signal.addEventListener('abort', end));
    await fleet.addAgent('kiosk', { limits, commands: { hang, echo: (input) => input } });
    const thief = await fleet.addClient((await fleet.createToken({ kind: 'operator' })).token);
    const refused = (count, id) =>
      Promise.race(
        times(count, () => failure(thief.dialer(id).call('hang', 0, { wait: 600_000 }))),
      );
    expect((await refused(17, 'kiosk')).message).toContain('limits.runningCommands');
    expect((await refused(1000, 'away')).code).toBe('LIMIT_EXCEEDED');
    const json = 'x'.repeat(MiB / 2);
    const answer = await fleet.api('POST', '/v1/agents/kiosk/commands/echo', { json });
    expect([answer.status, answer.body.length]).toEqual([200, json.length]);
  });

  it('cannot flood the audit log with requests that are refused', async () => {
    const fleet = await startFleet();
    const { token } = await fleet.createToken({ kind: 'operator', readOnly: true });
    const paths = ['/v1/agents/kiosk/commands/any', '/v1/agents/kiosk/kick', '/v1/commands/any'];
    for (let i = 0; i < 150; i++) await fleet.api('POST', paths[i % 3], { token });
    await fleet.control.close({ timeout: 0 });
    const lines = fleet.audited().filter(({ outcome }) => outcome !== 'ok');
    expect(lines).toHaveLength(101);
    expect(lines[100]).toMatchObject({ action: 'refusals', unlogged: 50 });
  });
});
