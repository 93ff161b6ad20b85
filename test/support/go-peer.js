// Builds and runs test/interop/go-peer. The benchmark uses this too, so it imports no vitest.
import { execFile, spawn } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);

const SOURCE = fileURLToPath(new URL('../interop/go-peer/main.go', import.meta.url));
const CACHE = fileURLToPath(new URL('../../node_modules/.cache/go-peer', import.meta.url));
/** Where Debian's golang-*-dev packages put their sources. */
const GOPATH = '/usr/share/gocode';
const LIBRARIES = {
  'golang-github-hashicorp-yamux-dev': 'github.com/hashicorp/yamux',
  'golang-github-gorilla-websocket-dev': 'github.com/gorilla/websocket',
};

/** The Debian packages of the Go libraries that are not installed. */
export function missingGoLibraries() {
  return Object.keys(LIBRARIES).filter((name) => !existsSync(join(GOPATH, 'src', LIBRARIES[name])));
}

async function build(go) {
  const { stdout: version } = await run(go, ['version']);
  const hash = createHash('sha256')
    .update(version)
    .update(readFileSync(SOURCE))
    .digest('hex')
    .slice(0, 16);
  const program = join(CACHE, `go-peer-${hash}`);
  if (existsSync(program)) return program;
  const missing = missingGoLibraries();
  if (missing.length > 0) throw new Error(`install ${missing.join(', ')} to build go-peer`);
  mkdirSync(CACHE, { recursive: true });
  // Each worker builds under a name of its own, so that none can run a half-written file.
  const partial = `${program}.${randomUUID()}`;
  const env = { GOCACHE: join(CACHE, 'objects'), ...process.env, GO111MODULE: 'off', GOPATH };
  await run(go, ['build', '-o', partial, SOURCE], { env });
  renameSync(partial, program);
  return program;
}

const built = new Map();

/** Resolves with the path of the program, which is built once for each source and version of Go. */
export function buildGoPeerWith(go) {
  if (!built.has(go)) built.set(go, build(go));
  return built.get(go);
}

/** Builds it with the system's Go, as the tests do. */
export function buildGoPeer() {
  return buildGoPeerWith('go');
}

/**
 * Runs go-peer. `line()` resolves with its next line of output, or rejects with what it wrote to
 * standard error if it has exited. The caller must `stop()` it.
 */
export async function startGoPeer(args) {
  const child = spawn(await buildGoPeer(), args, { stdio: ['ignore', 'pipe', 'pipe'] });
  let errors = '';
  child.stderr.on('data', (text) => (errors += text));
  const exited = new Promise((resolve) => child.once('close', resolve));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return {
    child,
    exited,
    get errors() {
      return errors;
    },
    async line() {
      const { done, value } = await lines.next();
      if (done) throw new Error(`go-peer exited with ${await exited}: ${errors}`);
      return value;
    },
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
