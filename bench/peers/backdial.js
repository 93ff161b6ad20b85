// backdial, through its public API and with its default options.
import { readFileSync } from 'node:fs';
import { createAgent, createServer } from 'backdial';
import { answer, opsOver, readToEnd } from './ops.js';

export const INPUT = { url: 'https://example.com/lobby', zoom: 1.5 };

export const commands = { setPage: async ({ url }) => ({ shown: url }) };

export function openServer({ certFile, keyFile }, options) {
  const tls = certFile && { cert: readFileSync(certFile), key: readFileSync(keyFile) };
  return createServer({
    authenticate: ({ headers }) => ({ id: headers.deviceid }),
    tls,
    ...options,
  });
}

export function opsOf(dialer) {
  return {
    ...opsOver(() => dialer.dial(), readToEnd),
    async request() {
      const { shown } = await dialer.call('setPage', INPUT);
      if (shown !== INPUT.url) throw new Error(`the call gave ${shown}`);
    },
  };
}

export async function listen(job, onLink) {
  const server = openServer(job);
  server.on('agent', ({ id }) => onLink?.(opsOf(server.dialer(id))));
  return (await server.listen(0)).url;
}

export function connect({ url, caFile, resume, id = 'bench' }) {
  const tls = caFile && { ca: readFileSync(caFile) };
  return createAgent({ url, id, tls, resume, proxy: false, commands, onStream: answer }).start();
}
