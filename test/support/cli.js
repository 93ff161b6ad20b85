// The real `backdial` command, in child processes that end with the test.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { tempFolder } from './folder.js';
import { startAgent } from './link.js';

export const BIN = fileURLToPath(new URL('../../bin/backdial.js', import.meta.url));

/** This process's environment, less whatever would steer the command. */
export function cleanEnvironment(extra) {
  const steering = /^(BACKDIAL_.*|.*_proxy|FORCE_COLOR|NO_COLOR)$/i;
  const kept = Object.entries(process.env).filter(([name]) => !steering.test(name));
  return { ...Object.fromEntries(kept), ...extra };
}

const shellQuote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

function parseLog(text) {
  const lines = text.split('\n').slice(0, -1);
  return lines.filter((line) => line.startsWith('{"time"')).map((line) => JSON.parse(line));
}

/**
 * Starts the command. Options: `cwd` (a new folder by default), `env`, `input` (written to standard
 * input, which otherwise stays open), `nodeArgs`, `command` (the words that start another form of
 * backdial, such as its executable), and `terminal`, which runs it on a pseudo-terminal by way of
 * script(1), with both outputs in `stdout` and a string as a shell redirection.
 */
export function startCli(args, options = {}) {
  const { cwd = tempFolder(), env, input, nodeArgs = [], terminal } = options;
  const { command = [process.execPath, ...nodeArgs, BIN] } = options;
  const words = [...command, ...args.map(String)];
  const line = `${words.map(shellQuote).join(' ')} ${terminal === true ? '' : terminal}`;
  const [program, ...rest] = terminal ? ['script', '-qec', `exec ${line}`, '/dev/null'] : words;
  const environment = cleanEnvironment({ XDG_STATE_HOME: join(cwd, 'state'), ...env });
  const child = spawn(program, rest, { cwd, env: environment });
  const chunks = { stdout: [], stderr: [] };
  child.stdout.on('data', (chunk) => chunks.stdout.push(chunk));
  child.stderr.on('data', (chunk) => chunks.stderr.push(chunk));
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);

  const cli = {
    child,
    get bytes() {
      return Buffer.concat(chunks.stdout);
    },
    get stdout() {
      return cli.bytes.toString();
    },
    get stderr() {
      return Buffer.concat(chunks.stderr).toString();
    },
    /** The lines of the log so far, parsed. */
    get log() {
      return parseLog(cli.stderr);
    },
    /** Resolves with `{ code, signal, stdout, stderr, bytes }`. */
    exited: once(child, 'close').then(([code, signal]) => {
      return { code, signal, stdout: cli.stdout, stderr: cli.stderr, bytes: cli.bytes };
    }),
    /** Resolves with the first truthy answer of `look`, asked after each piece of output. */
    until: (look) =>
      new Promise((resolve, reject) => {
        const check = () => {
          const found = look(cli);
          if (!found) return;
          child.stdout.off('data', check);
          child.stderr.off('data', check);
          resolve(found);
        };
        child.stdout.on('data', check);
        child.stderr.on('data', check);
        check();
        cli.exited.then(({ code }) => reject(new Error(`exited with ${code}: ${cli.stderr}`)));
      }),
    /** Resolves with the `nth` line of the log that has this message. */
    logged: (message, nth = 1) =>
      cli.until(() => cli.log.filter((entry) => entry.message === message)[nth - 1]),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return cli.exited;
    },
  };
  onTestFinished(async () => {
    // A clean stop comes first, so that an agent ends the programs that it has started.
    const timer = setTimeout(() => child.kill('SIGKILL'), 3000);
    await cli.stop();
    clearTimeout(timer);
  });
  return cli;
}

/** Runs the command to its end. */
export function runCli(args, options) {
  return startCli(args, { input: '', ...options }).exited;
}

/** Starts `backdial agent`, and resolves once it has a link. */
export async function startCliAgent(args, options) {
  const agent = startCli(['agent', ...args], options);
  await agent.logged('connected');
  return agent;
}

/**
 * Starts `backdial server` on a free port, with its data below `cwd`. To restart one, pass its
 * `cwd` and `['--listen', server.address]`. Its `run` and `start` are an operator on its machine.
 */
export async function startCliServer(args = [], { cwd = tempFolder(), env, command } = {}) {
  const listen =
    args.includes('--listen') || args.includes('--advertise') ? [] : ['--listen', '127.0.0.1:0'];
  const server = startCli(['server', ...listen, ...args], { cwd, env, command });
  const { url } = await server.logged('listening');
  const data = join(cwd, 'backdial-data');
  const run = (words, options) => runCli(words, { cwd, command, ...options });
  const createToken = async (...words) => {
    const { code, stdout, stderr } = await run(['token', 'create', ...words]);
    if (code !== 0) throw new Error(stderr);
    return stdout.trim();
  };
  const httpUrl = new URL(url).origin.replace(/^ws/, 'http');
  const adminToken = () =>
    env?.BACKDIAL_ADMIN_TOKEN ?? readFileSync(join(data, 'admin.token'), 'utf8').trim();
  const api = async (method, path, body) => {
    const headers = { authorization: `Bearer ${adminToken()}` };
    const response = await fetch(httpUrl + path, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(await response.text());
    return response.status === 204 ? undefined : response.json();
  };
  return Object.assign(server, {
    cwd,
    data,
    url,
    address: new URL(url).host,
    httpUrl,
    adminToken,
    /** Asks the HTTP API as the admin, which is quicker than a command. Not over TLS. */
    api,
    /** Makes a token for `id`, and starts an agent of the library's in this process. Not over TLS. */
    async addDevice(id, { tags, ...options } = {}) {
      const { token } = await api('POST', '/v1/tokens', { kind: 'agent', agent: id, tags });
      return startAgent(url, { id, token, ...options });
    },
    run,
    start: (words, options) => startCli(words, { cwd, command, ...options }),
    /** Takes the flags of `token create`, and resolves with the token. */
    createToken,
    /** Makes a token for `id`, and starts an agent with it and the flags `words`. */
    async startAgent(id, words = [], { tags = [], ...options } = {}) {
      const token = await createToken('--agent', id, ...tags.flatMap((tag) => ['--tag', tag]));
      const env = { BACKDIAL_TOKEN: token, ...options.env };
      return Object.assign(await startCliAgent([url, '--id', id, ...words], { ...options, env }), {
        token,
      });
    },
  });
}
