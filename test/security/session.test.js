import { describe, expect, it } from 'vitest';
import { dialBare, listen, message, ping } from '../resume/bare-peer.js';
import { startFleet } from '../support/control.js';

const grace = 250_000;
const bearer = ({ token }, id) => ({ Authorization: `Bearer ${token}`, DeviceId: id });

/** The owner has been sent the answer to one ping, which is a message of 12 bytes. */
async function startSession() {
  const fleet = await startFleet();
  const issued = await fleet.createToken({ kind: 'agent', agent: 'kiosk' });
  const login = bearer(issued, 'kiosk');
  const { socket, session, secret } = await dialBare(fleet.url, { grace }, login);
  const heard = listen(socket);
  let sent = 0;
  async function expectAnswer(text, acknowledged = 0) {
    const bytes = message(ping(text), sent);
    bytes.writeUInt32BE(acknowledged, bytes.length - 8);
    socket.write(bytes);
    sent += 12;
    await expect.poll(heard).toContain(text);
  }
  await expectAnswer('one.');
  const resume = async (fields, headers = login) =>
    (await dialBare(fleet.url, { session, secret, received: 0, ...fields }, headers)).status;
  return { ...fleet, issued, socket, expectAnswer, resume };
}

describe('A request to resume a link', () => {
  it("cannot take another agent's session, even with its secret", async () => {
    const { createToken, resume, expectAnswer } = await startSession();
    for (const agent of ['vault', 'kiosk']) {
      const other = await createToken({ kind: 'agent', agent });
      expect(await resume({}, bearer(other, agent))).toBe(403);
    }
    await expectAnswer('two.');
    expect(await resume({})).toBe(101);
  });

  it("cannot take another operator's session, even with its secret", async () => {
    const { url, admin, createToken } = await startFleet();
    const link = new URL('/v1/link', url).href;
    const other = await createToken({ kind: 'operator', name: 'other' });
    const login = bearer({ token: admin }, '');
    const { socket, session, secret } = await dialBare(link, { grace }, login);
    const asked = { session, secret, received: 0 };
    expect((await dialBare(link, asked, bearer(other, ''))).status).toBe(403);
    const heard = listen(socket);
    socket.write(message(ping('mine'), 0));
    await expect.poll(heard).toContain('mine');
    expect((await dialBare(link, asked, login)).status).toBe(101);
  });

  it('cannot succeed with a wrong secret', async () => {
    const { resume, expectAnswer } = await startSession();
    for (const secret of ['', 'short', 'A'.repeat(32)]) expect(await resume({ secret })).toBe(403);
    await expectAnswer('two.');
    expect(await resume({})).toBe(101);
  });

  it('cannot name a byte that was not sent, is not kept, or is inside a message', async () => {
    const { resume, expectAnswer } = await startSession();
    await expectAnswer('two.', 12);
    for (const received of [2 ** 40, 0, 13, 'none']) expect(await resume({ received })).toBe(409);
    await expectAnswer('end.');
    expect(await resume({ received: 12 })).toBe(101);
  });

  it('cannot succeed once the token is revoked', async () => {
    const { api, issued, socket, resume } = await startSession();
    socket.destroy();
    await expect.poll(async () => (await api('GET', '/v1/agents/kiosk')).body.online).toBe(false);
    await api('DELETE', `/v1/tokens/${issued.id}`);
    expect(await resume({})).toBe(404);
  });
});
