// What one measurement starts, and the cleaning up after it.
import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { cpuSecondsOf } from './cpu.js';

const KILL_AFTER = 3000;

const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** This process's environment, less whatever would steer `backdial` or slow Node's start. */
const ENVIRONMENT = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(BACKDIAL_.*|NODE_EXTRA_CA_CERTS|.*_proxy)$/i.test(name),
  ),
);

/** A child process, whose two outputs are read line by line as one. */
class Program {
  #name;
  #child;
  #exited;
  #lines;
  #lastLines = [];

  constructor(command, args, env) {
    this.#name = [command, ...args.slice(0, 1)].map((path) => basename(path)).join(' ');
    const child = (this.#child = spawn(command, args, { env: { ...ENVIRONMENT, ...env } }));
    const lines = new PassThrough({ objectMode: true });
    const take = (line) => {
      this.#lastLines = [...this.#lastLines.slice(-20), line];
      lines.write(line);
    };
    child.on('error', ({ message }) => take(message));
    for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', take);
    this.#exited = new Promise((resolve) => child.once('close', resolve));
    void this.#exited.then(() => lines.end());
    this.#lines = lines[Symbol.asyncIterator]();
  }

  #bytesOf(field) {
    const status = readFileSync(`/proc/${this.#child.pid}/status`, 'utf8');
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) * 1024;
  }

  /** Resident memory in bytes. */
  get memory() {
    return this.#bytesOf('VmRSS');
  }

  /** The most resident memory so far, in bytes. */
  get peakMemory() {
    return this.#bytesOf('VmHWM');
  }

  get cpuSeconds() {
    return cpuSecondsOf(this.#child.pid);
  }

  /** Skips to the next line that matches, and resolves with the match. */
  async expect(pattern) {
    for (;;) {
      const { done, value } = await this.#lines.next();
      if (done) throw new Error([`${this.#name} has stopped`, ...this.#lastLines].join('\n'));
      const match = pattern.exec(value);
      if (match) return match;
    }
  }

  async url() {
    return (await this.expect(/wss?:\/\/[\d.:]+/))[0];
  }

  async figures() {
    return JSON.parse((await this.expect(/^\{.*/))[0]);
  }

  /** Resolves once it has ended with code 0. */
  async succeeded() {
    if ((await this.#exited) === 0) return;
    throw new Error([`${this.#name} has failed`, ...this.#lastLines].join('\n'));
  }

  tell(line) {
    this.#child.stdin.write(`${line}\n`);
  }

  async stop() {
    this.#child.kill();
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), KILL_AFTER);
    await this.#exited;
    clearTimeout(timer);
  }
}

export class Scope {
  #cleanups = [];
  #nodeFlags;

  /** `nodeFlags` go to every peer that runs on Node. */
  constructor(nodeFlags = []) {
    this.#nodeFlags = nodeFlags;
  }

  start(command, args, env) {
    const program = new Program(command, args, env);
    this.#cleanups.push(() => program.stop());
    return program;
  }

  /** Starts a program from bench/peers. */
  peer(name, job, env) {
    const args = [...this.#nodeFlags, fromRoot(`bench/peers/${name}.js`), JSON.stringify(job)];
    return this.start(process.execPath, args, env);
  }

  /** Starts the `backdial` command, or another `script` that takes its words. */
  cli(args, env, script = 'bin/backdial.js') {
    return this.start(process.execPath, [...this.#nodeFlags, fromRoot(script), ...args], {
      XDG_STATE_HOME: this.folder(),
      ...env,
    });
  }

  folder() {
    const folder = mkdtempSync(join(tmpdir(), 'backdial-bench-'));
    this.#cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }

  /** Undoes everything, last first. */
  async close() {
    while (this.#cleanups.length > 0) await this.#cleanups.pop()();
  }
}
