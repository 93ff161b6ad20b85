// Follows a guide in docs/guides/ as its reader would, with a folder for each machine.
//
// The first line of each block in a guide says what to do with it:
//   # On the server                         commands that must succeed
//   # On the server, and leave it running   one command that goes on in the background
//   # agent.yaml, on kiosk-2 and kiosk-3    a file to save
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { BIN, cleanEnvironment } from './cli.js';
import { readPage } from './code-blocks.js';
import { tempFolder } from './folder.js';

const COMMANDS = /^# On (?<machine>[^,\n]+)(?<background>, and leave it running)?\n/;
const FILE = /^# (?<file>\S+), on (?<machine>.+)\n/;
/** What would lead a test away from loopback, if it were not replaced. */
const NOT_LOOPBACK = /example\.com|0\.0\.0\.0/;

/** The blocks of a page, except those marked `text`, which show output. */
function readSteps(page, replacements) {
  const keys = Object.keys(replacements).sort((a, b) => b.length - a.length);
  const pattern = new RegExp(keys.map((key) => key.replace(/\W/g, '\\$&')).join('|'), 'g');
  const blocks = [...readPage(page).matchAll(/^```(\S*)\n(.*?)^```$/gms)];
  return blocks
    .filter(([, language]) => language !== 'text')
    .map(([, , shown]) => {
      const heading = COMMANDS.exec(shown) ?? FILE.exec(shown);
      if (!heading) throw new Error(`${page}: this block names no machine:\n${shown}`);
      const text = () => {
        const typed = shown
          .slice(heading[0].length)
          .replace(pattern, (key) => String(replacements[key]));
        if (NOT_LOOPBACK.test(typed)) throw new Error(`${page}: replace the host in:\n${typed}`);
        return typed;
      };
      return { ...heading.groups, shown, text };
    });
}

function startShell(script, cwd, env) {
  // It leads a process group, so that a signal reaches its commands too, as Ctrl-C does.
  const options = { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] };
  const child = spawn('bash', ['-e', '-o', 'pipefail', '-c', script], options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text));
  let running = true;
  const exited = once(child, 'close').then(([code]) => {
    running = false;
    return { code, ...output };
  });
  const stop = () => {
    try {
      if (running) process.kill(-child.pid, 'SIGINT');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    return exited;
  };
  onTestFinished(stop);
  /** Resolves once either output matches `pattern`. */
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const check = () => pattern.test(output.stdout + output.stderr) && resolve();
      child.stdout.on('data', check);
      child.stderr.on('data', check);
      check();
      exited.then(({ code }) =>
        reject(new Error(`${script}exited with ${code}: ${output.stderr}`)),
      );
    });
  return { exited, stop, printed };
}

/**
 * The machines of one test. `replacements` maps what a guide shows, such as a host name or a port,
 * to what the test uses. Nothing else in a block is changed.
 */
export function createMachines(replacements) {
  const root = tempFolder();
  const programs = join(root, 'bin');
  mkdirSync(programs);

  /** The path of a file on a machine, whose folder is also its home. */
  const path = (machine, file = '') =>
    join(root, machine.replaceAll(' ', '-'), file.replace(/^~/, ''));
  const newPath = (machine, file) => {
    mkdirSync(dirname(path(machine, file)), { recursive: true });
    return path(machine, file);
  };
  /** Puts a shell script on the PATH of every machine. */
  const install = (name, script) =>
    writeFileSync(join(programs, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  install('backdial', `exec "${process.execPath}" "${BIN}" "$@"`);

  function type({ machine, text }) {
    const HOME = path(machine);
    mkdirSync(HOME, { recursive: true });
    const PATH = programs + delimiter + process.env.PATH;
    const env = cleanEnvironment({ HOME, PATH, XDG_STATE_HOME: join(HOME, '.local/state') });
    return startShell(text(), HOME, env);
  }

  async function start(step, ready) {
    const shell = type(step);
    await shell.printed(ready);
    return { ...shell, startAgain: () => start(step, ready) };
  }

  /** Each method of the result takes the page's next block, which must be of its kind. */
  function follow(page, moreReplacements) {
    const steps = readSteps(page, { ...replacements, ...moreReplacements });
    const take = (kind) => {
      const step = steps.shift();
      const found = step && (step.file ? 'save' : step.background ? 'start' : 'run');
      if (found !== kind) throw new Error(`${page}: cannot ${kind} this block:\n${step?.shown}`);
      return step;
    };
    return {
      /** Runs commands to their end, and resolves with `{ stdout, stderr }`. */
      async run() {
        const step = take('run');
        const result = await type(step).exited;
        expect(result.code, step.shown + result.stderr).toBe(0);
        return result;
      },
      /** Starts a command, and resolves once its output matches `ready`. */
      start: (ready) => start(take('start'), ready),
      save() {
        const { file, machine, text } = take('save');
        for (const each of machine.split(' and ')) writeFileSync(newPath(each, file), text());
      },
      /** Fails if the page has a block that the test has not used. */
      finish: () => expect(steps.map(({ shown }) => shown)).toEqual([]),
    };
  }

  /** Does what a guide means by "copy these files". */
  function copy(files, from, to, folder = '') {
    for (const file of files) copyFileSync(path(from, file), newPath(to, join(folder, file)));
  }

  return { follow, copy, install, path };
}
