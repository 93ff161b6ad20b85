// The whole control plane inside an Express application, below /fleet.
// Run it with: node examples/embed.js
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, createAgent } from 'backdial';
import { createControlPlane } from 'backdial/control';
import express from 'express';

const data = await mkdtemp(join(tmpdir(), 'backdial-'));
const control = await createControlPlane({ data });

const app = express().use(express.json());
app.get('/temperature/:id', async (request, response) => {
  response.json(await control.server.dialer(request.params.id).call('temperature'));
});
const web = app.listen(0, '127.0.0.1');
control.attach(web, { prefix: '/fleet' });
await once(web, 'listening');
const origin = `http://127.0.0.1:${web.address().port}`;

// On the device:
const { token } = await control.createToken({ kind: 'agent', agent: 'fridge' });
const commands = { temperature: () => ({ celsius: 4 }) };
const agent = createAgent({ url: `${origin}/fleet`, id: 'fridge', token, commands });
await agent.start();

// Through the application's own route:
console.log(await (await fetch(`${origin}/temperature/fridge`)).json()); // => { celsius: 4 }

// From another program:
const client = await connect(`${origin}/fleet`, { token: control.adminToken });
console.log(await client.dialer('fridge').call('temperature')); // => { celsius: 4 }

await client.close();
await agent.close();
await control.close();
web.close();
await rm(data, { recursive: true });
