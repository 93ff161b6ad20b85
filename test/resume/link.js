// A resumable agent behind a relay that can cut, stall and drop its connection.
import { createCipheriv, createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { onTestFinished } from 'vitest';
import { next, record, startAgent, startServer } from '../support/link.js';
import { startRelay } from '../support/relay.js';

export const MiB = 2 ** 20;

export async function relayTo(target, options) {
  const relay = await startRelay(target, options);
  onTestFinished(() => relay.close());
  return relay;
}

/** The agent echoes raw streams. `resumed` and `ended` list its events. */
export async function startResumable(agentOptions = {}, serverOptions = {}, relayOptions = {}) {
  const started = await startServer(serverOptions);
  const relay = await relayTo(started.url, relayOptions);
  const links = record(started.server, 'agent');
  const onStream = (stream) => stream.pipe(stream);
  const agent = await startAgent(relay.url, { resume: true, onStream, ...agentOptions });
  const [resumed, ended] = [record(agent, 'resume'), record(agent, 'disconnect')];
  const dialer = started.server.dialer('device');
  return { ...started, relay, agent, links, link: links[0], dialer, resumed, ended };
}

/** Cuts the connection, and keeps the agent away until `relay.resume()` and `relay.cut()`. */
export async function suspend({ server, agent, relay }) {
  const suspended = next(agent, 'suspend');
  const offline = new Promise((resolve) => server.registry.watch(resolve));
  relay.cut();
  relay.blackhole({ all: true });
  await Promise.all([suspended, offline]);
}

export function comeBack({ relay }) {
  relay.resume();
  relay.cut();
}

/** Sends a few bytes on a stream that is echoed, and resolves with what comes back. */
export async function echo(stream, text) {
  stream.write(text);
  let bytes;
  while (!(bytes = stream.read(text.length))) {
    await Promise.race([next(stream, 'readable'), next(stream, 'close')]);
    if (stream.errored) throw stream.errored;
  }
  return String(bytes);
}

/** Echoes `size` bytes that depend on `seed`. Says whether the same bytes came back. */
export async function echoesIntact(stream, size, seed = 0) {
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  const [sent, received] = [createHash('sha1'), createHash('sha1')];
  function* chunks() {
    for (let left = size; left > 0; left -= 60_000) {
      const chunk = noise.update(Buffer.alloc(Math.min(left, 60_000)));
      sent.update(chunk);
      yield chunk;
    }
  }
  await pipeline(Readable.from(chunks()), stream, async (source) => {
    for await (const chunk of source) received.update(chunk);
  });
  return sent.digest('hex') === received.digest('hex');
}
