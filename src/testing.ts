// A project made by `tsc --init` loads no types by itself, and ours build on those of Node.
/// <reference types="node" preserve="true" />
import './base/node-version.js';
import { createServer as createHttpServer } from 'node:http';
import { Duplex } from 'node:stream';
import { type Agent, type AgentOptions, createAgent } from './agent/agent.js';
import type { Commands, UnknownCommands } from './dialer/commands.js';
import type { Dialer } from './dialer/dialer.js';
import type { Callback } from './mux/transport.js';
import { warnOfUnknownServerOptions } from './server/server-options.js';
import { Server, type ServerOptions } from './server/server.js';

export interface Pair<C extends Commands> {
  server: Server;
  agent: Agent;
  dialer: Dialer<C>;
  /** Breaks the connection, as a failing network would. The agent redials or, with `resume`, resumes. */
  cut(): void;
  close(): Promise<void>;
}

/** One end of an in-memory connection. Like a socket, it delivers copies, asynchronously. */
class MemorySocket extends Duplex {
  peer!: MemorySocket;

  override _read(): void {
    // No backpressure is needed here, because the link's windows limit the bytes in flight.
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: Callback): void {
    this.#deliver(Buffer.from(chunk), done);
  }

  override _final(done: Callback): void {
    this.#deliver(null, done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    setImmediate(() => this.peer.destroy());
    done(error);
  }

  #deliver(chunk: Buffer | null, done: Callback): void {
    setImmediate(() => {
      this.peer.push(chunk);
      done();
    });
  }
}

/**
 * Joins a server and an agent through the real handshake, with no port. Unless told otherwise,
 * the agent's id is `test`, and the server admits it under that id.
 */
export async function createPair<C extends Commands = UnknownCommands>(
  agentOptions: Omit<AgentOptions, 'url' | 'commands'> & { commands?: C } = {},
  serverOptions: Partial<ServerOptions> = {},
): Promise<Pair<C>> {
  warnOfUnknownServerOptions('createPair()', serverOptions);
  const server = new Server({
    authenticate: ({ headers }) => ({ id: String(headers.deviceid) }),
    ...serverOptions,
  });
  const http = createHttpServer().on('upgrade', server.handleUpgrade.bind(server));
  let connection: Duplex | undefined;
  const createConnection = (): Duplex => {
    const [near, far] = [new MemorySocket(), new MemorySocket()];
    [near.peer, far.peer] = [far, near];
    http.emit('connection', far);
    return (connection = near);
  };
  const agent = createAgent({ id: 'test', ...agentOptions, url: 'ws://memory', createConnection });
  const admitted = new Promise<string>((resolve) => server.once('agent', ({ id }) => resolve(id)));
  // No outage can happen in memory, so a failed first attempt is an error in the test.
  const refused = new Promise<never>((_resolve, reject) => {
    server.once('error', reject);
    agent.once('retry', ({ error }) => reject(error));
  });
  await Promise.race([agent.start(), refused]).catch((error: unknown) => {
    agent.destroy();
    server.destroy();
    throw error;
  });
  return {
    server,
    agent,
    dialer: server.dialer<C>(await admitted),
    cut: () => void connection?.destroy(),
    async close() {
      await agent.close();
      await server.close();
    },
  };
}
