// Applications with routes, a body parser and a WebSocket server, and a control plane below /fleet.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import websocket from '@fastify/websocket';
import { createControlPlane } from 'backdial/control';
import express from 'express';
import Fastify from 'fastify';
import { onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { operate } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

const greet = (socket) => socket.send('the host');

function withChat(server) {
  new WebSocketServer({ server, path: '/chat' }).on('connection', greet);
  return server;
}

/** Each answers any POST with `{ host: body }`, and greets a WebSocket at /chat. */
export const HOSTS = {
  'node:http': () =>
    withChat(
      createServer(async (request, response) => {
        response.end(JSON.stringify({ host: await json(request).catch(() => null) }));
      }),
    ),
  Express: () => {
    const app = express().use(express.json());
    return withChat(createServer(app.use(({ body }, response) => response.json({ host: body }))));
  },
  Fastify: async () => {
    const app = Fastify();
    await app.register(websocket);
    app.post('/*', ({ body }) => ({ host: body }));
    app.get('/chat', { websocket: true }, greet);
    await app.ready();
    return app.server;
  },
};

export async function openControl(options) {
  const control = await createControlPlane({ data: tempFolder(), ...options });
  onTestFinished(() => control.close({ timeout: 0 }));
  return control;
}

export async function listen(host) {
  await once(host.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void host.close().closeAllConnections());
  const { port } = host.address();
  return { port, origin: `http://127.0.0.1:${port}` };
}

/** `options` makes the control plane's options from its address. */
export async function embed(host = HOSTS['node:http'](), options = () => ({})) {
  const { port, origin } = await listen(host);
  const url = `ws://127.0.0.1:${port}/fleet`;
  const control = (await openControl(options(url))).attach(host, { prefix: '/fleet' });
  return { ...operate(url, control.adminToken), control, host, port, origin };
}
