// A service that refuses an upload answers and closes with bytes unread, which resets its socket.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startFleet } from '../../support/control.js';
import { answerTo } from '../../support/gateway.js';

const ROUNDS = 60;
const UPLOAD = Buffer.alloc(4 * 2 ** 20);

/** In a process of its own, so that it can close between two of the agent's writes. */
async function startRefuser() {
  const program = `
    const server = require('node:net').createServer((socket) => {
      socket.on('error', () => {}).once('data', () => {
        socket.write('HTTP/1.1 413 Too Large\\r\\nContent-Length: 2\\r\\nConnection: close\\r\\n\\r\\nno');
        socket.destroy();
      });
    });
    server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));`;
  const child = spawn(process.execPath, ['-e', program]);
  onTestFinished(() => child.kill());
  return Number(await once(child.stdout, 'data'));
}

async function tally(upload) {
  const seen = {};
  for (let round = 0; round < ROUNDS; round++) {
    const outcome = await upload().catch((error) => error.message);
    seen[outcome] = (seen[outcome] ?? 0) + 1;
  }
  return seen;
}

describe('the answer of a service that closes during an upload', () => {
  it('comes through the gateway', async () => {
    const fleet = await startFleet();
    await fleet.addAgent('device', { services: { web: await startRefuser() } });
    const headers = { authorization: `Bearer ${fleet.admin}`, connection: 'keep-alive' };
    const seen = await tally(async () => {
      const url = `${fleet.http}/v1/agents/device/http/web/`;
      const sent = request(url, { method: 'PUT', headers, agent: false }).on('error', () => {});
      const { statusCode, body } = await answerTo(sent.end(UPLOAD));
      return `${statusCode} ${body}`;
    });
    expect(seen).toEqual({ '413 no': ROUNDS });
  });

  it('comes through a relay, to fetch', async () => {
    const fleet = await startFleet();
    await fleet.addAgent('device', { services: { web: await startRefuser() } });
    const dialer = (await fleet.addClient()).dialer('device');
    const seen = await tally(async () => {
      const response = await dialer.fetch('/', { service: 'web', method: 'PUT', body: UPLOAD });
      return `${response.status} ${await response.text()}`;
    });
    expect(seen).toEqual({ '413 no': ROUNDS });
  });
});
