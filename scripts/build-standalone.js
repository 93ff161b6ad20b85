// Builds all of backdial as one executable, which is a copy of Node with our script inside it.
// Usage: npm run build:standalone [-- --node FILE] [--out FOLDER]
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { inject } from 'postject';
import { writeConsole } from './console-files.js';
import { ROOT, writeScript } from './single-file.js';

/** Node looks for an embedded script only if the flag that follows this text is set. */
const FUSE = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';
const BUNDLE = 'backdial-agent.mjs';

const run = (program, ...args) => execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });

/** Checks that `node` can become an executable, and returns the platform that it is for. */
function inspect(node) {
  if (!fs.readFileSync(node).includes(FUSE)) {
    throw new Error(
      `${node} is not a Node in one file (some distributions keep most of it in libnode); give an official build with --node FILE`,
    );
  }
  // This fails with a message if that Node is too old for backdial.
  run(node, join(work, BUNDLE), '--version');
  const [platform, arch] = run(node, '-p', 'process.platform + " " + process.arch').split(/\s/);
  return { os: platform === 'win32' ? 'windows' : platform, arch };
}

/** Has `node` pack the script and the files of `readAsset`, since the format differs by version. */
async function makeBlob(node, platform) {
  const [main, output, config] = ['main.cjs', 'blob', 'sea.json'].map((name) => join(work, name));
  const pages = join(work, 'console');
  await Promise.all([writeScript('executable', main), writeConsole(pages)]);
  const assets = {
    'schema.graphql': join(ROOT, 'schema.graphql'),
    [`dist/${BUNDLE}`]: join(work, BUNDLE),
  };
  const binding = platform.startsWith('win32') ? 'conpty.node' : 'pty.node';
  const pty = join(ROOT, 'node_modules', `@lydell/node-pty-${platform}`, binding);
  if (fs.existsSync(pty)) assets['pty.node'] = pty;
  else console.error(`node-pty is not installed for ${platform}, so there will be no terminal`);
  for (const name of fs.readdirSync(pages)) assets[`dist/console/${name}`] = join(pages, name);
  // The script's path appears in stack traces, so it is given without this machine's folders.
  const settings = { main: 'main.cjs', output, assets, disableExperimentalSEAWarning: true };
  fs.writeFileSync(config, JSON.stringify(settings));
  execFileSync(node, ['--experimental-sea-config', config], { cwd: work, stdio: 'pipe' });
  return fs.readFileSync(output);
}

/** Has the executable load a --commands module, which is the part that depends most on its Node. */
function tryOut(executable) {
  const [module, credential] = [join(work, 'commands.mjs'), join(work, 'credential.json')];
  fs.writeFileSync(module, "export { CommandError as fail } from 'backdial';");
  const flags = ['--id', 'trial', '--commands', module, '--credential-file', credential, '--check'];
  const env = { SystemRoot: process.env.SystemRoot };
  execFileSync(executable, ['agent', 'ws://127.0.0.1', ...flags], { env, stdio: 'pipe' });
}

/** Lists every build in the folder, so that those for several platforms can share it. */
function writeChecksums() {
  const names = fs.readdirSync(out).filter((name) => name.startsWith('backdial-'));
  const lines = names.sort().map((name) => {
    const hash = createHash('sha256').update(fs.readFileSync(join(out, name)));
    return `${hash.digest('hex')}  ${name}\n`;
  });
  fs.writeFileSync(join(out, 'SHA256SUMS'), lines.join(''));
}

async function buildWith(node) {
  await writeScript('bundle', join(work, BUNDLE));
  const { os, arch } = inspect(node);
  const name = `backdial-${os}-${arch}${os === 'windows' ? '.exe' : ''}`;
  const draft = join(work, name);
  const blob = await makeBlob(node, `${os === 'windows' ? 'win32' : os}-${arch}`);
  fs.copyFileSync(node, draft);
  fs.chmodSync(draft, 0o755);
  // macOS runs a changed program only if it is signed again.
  if (os === 'darwin') run('codesign', '--remove-signature', draft);
  await inject(draft, 'NODE_SEA_BLOB', blob, { sentinelFuse: FUSE, machoSegmentName: 'NODE_SEA' });
  if (os === 'darwin') run('codesign', '--sign', '-', draft);
  tryOut(draft);
  for (const each of [name, BUNDLE]) fs.renameSync(join(work, each), join(out, each));
  writeChecksums();
  console.log(join(out, name));
}

const { values } = parseArgs({ options: { node: { type: 'string' }, out: { type: 'string' } } });
// npm runs scripts in the project's folder, and names the user's own folder in INIT_CWD.
const given = (path) => path && resolve(process.env.INIT_CWD ?? '.', path);
const out = given(values.out) ?? join(ROOT, 'out');
fs.mkdirSync(out, { recursive: true });
const work = fs.mkdtempSync(join(out, '.draft-'));
try {
  await buildWith(given(values.node) ?? process.execPath);
} catch (error) {
  console.error(`cannot build the executable: ${error.message}`);
  process.exitCode = 1;
} finally {
  fs.rmSync(work, { recursive: true, force: true });
}
