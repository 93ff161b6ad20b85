import { connect } from 'backdial';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startCliServer } from '../support/cli.js';

describe('a mistyped id', () => {
  it('is answered with the id that was meant, under the same code as ever', async () => {
    const server = await startCliServer();
    await (await server.addDevice('kiosk-1')).close();
    const expected = {
      'call kisok-1 up': 'AGENT_OFFLINE',
      'call kisok-1 up --wait 100ms': 'AGENT_OFFLINE',
      'forward kisok-1 web --stdio --wait 0': 'AGENT_OFFLINE',
      'forward kisok-1 web --listen 0': 'NOT_FOUND',
      'kick kisok-1': 'NOT_FOUND',
      'tag kisok-1 lobby': 'NOT_FOUND',
      'forget kisok-1': 'NOT_FOUND',
    };
    const message = 'no agent has the id "kisok-1"; did you mean "kiosk-1"?';
    for (const [line, code] of Object.entries(expected)) {
      expect((await server.run(line.split(' '))).stderr).toBe(`backdial: ${message} (${code})\n`);
    }
    const client = await connect(server.url, { token: server.adminToken() });
    onTestFinished(() => client.close());
    await expect(client.dialer('kisok-1').ping()).rejects.toThrow(message);
    await expect(client.dialer('kiosk-1').ping()).rejects.not.toThrow('no agent has the id');
  });

  it('tells a scoped token nothing of the devices outside its scope', async () => {
    const server = await startCliServer();
    await server.addDevice('vault-1', { tags: ['secret'] });
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'operator', tags: ['lobby'] });
    const headers = { authorization: `Bearer ${token}` };
    const ask = async (method, id, rest) => {
      const response = await fetch(`${server.httpUrl}/v1/agents/${id}${rest}`, { method, headers });
      return [response.status, (await response.text()).replace(id, 'ID')];
    };
    const ways = [
      ['GET', ''],
      ['DELETE', ''],
      ['POST', '/kick'],
      ['POST', '/commands/up'],
    ];
    for (const [method, rest] of ways) {
      const near = await ask(method, 'vault-2', rest);
      expect(near).toEqual([403, expect.not.stringContaining('vault')]);
      expect(near).toEqual(await ask(method, 'vault-1', rest));
    }
  });
});
