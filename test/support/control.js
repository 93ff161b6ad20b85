// A whole `backdial server` in this process, and the ways to talk to it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, createAgent } from 'backdial';
import { onTestFinished } from 'vitest';
import { Control } from '../../dist/control/control.js';
import { tempFolder } from './folder.js';

/** A Log that keeps its lines in `lines`. */
export function recordingLog() {
  const lines = [];
  const at = (level) => (message, fields) => lines.push({ level, message, ...fields });
  return { lines, debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** The values of an NDJSON response, as they arrive. */
export async function* linesOf(response) {
  let rest = '';
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + text).split('\n');
    rest = lines.pop();
    for (const line of lines) if (line) yield JSON.parse(line);
  }
}

/** Talks to the server at `url` as its admin. What it starts is closed when the test ends. */
export function operate(url, admin) {
  const http = url.replace(/^ws/, 'http');

  /** A fetch with a token. A `json` is sent as the body. */
  const request = (method, path, { token = admin, json, headers, ...init } = {}) =>
    fetch(http + path, {
      method,
      body: JSON.stringify(json),
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
      ...init,
    });

  /** Resolves with `{ status, body }`. */
  const api = async (...args) => {
    const response = await request(...args);
    const text = await response.text();
    return { status: response.status, body: text ? JSON.parse(text) : undefined };
  };

  /** Resolves with `{ id, token, ... }`. */
  const createToken = async (json) => {
    const { status, body } = await api('POST', '/v1/tokens', { json });
    if (status !== 201) throw new Error(JSON.stringify(body));
    return body;
  };

  /** Connects an agent, with a new token unless it is given one. */
  const addAgent = async (id, { tags, ...options } = {}) => {
    const token = options.token ?? (await createToken({ kind: 'agent', agent: id, tags })).token;
    const agent = createAgent({ url, id, token, reconnect: { minDelay: 20 }, ...options });
    onTestFinished(() => agent.destroy());
    await agent.start();
    return agent;
  };

  const addClient = async (token = admin, options) => {
    const client = await connect(url, { token, reconnect: { minDelay: 20 }, ...options });
    onTestFinished(() => client.destroy());
    return client;
  };

  return { url, http, admin, request, api, createToken, addAgent, addClient };
}

/** Starts a server on a free port, or on `port`, with the options of `Control.open`, and `publish`. */
export async function startFleet({ port = 0, data = tempFolder(), publish = [], ...options } = {}) {
  const log = recordingLog();
  const control = await Control.open({ data, log, ...options });
  onTestFinished(() => control.close({ timeout: 0 }));
  for (const publication of publish) await control.publish(publication);
  const { url } = await control.listen(port).catch(async (error) => {
    await control.close({ timeout: 0 });
    throw error;
  });
  const audited = () =>
    (readFileSync(join(data, 'audit.log'), 'utf8').match(/.+/g) ?? []).map((l) => JSON.parse(l));
  return {
    ...operate(url, control.adminToken),
    control,
    data,
    port: Number(new URL(url).port),
    logged: log.lines,
    audited,
  };
}
