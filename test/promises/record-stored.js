// Saves what this version stores, by using the real command: a data folder, the same store in
// Redis, and a device's credential. The tokens in it open nothing but copies of that folder.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { freePort } from '../support/daemon.js';

const BIN = fileURLToPath(new URL('../../bin/backdial.js', import.meta.url));

const TOKENS = {
  agent: '--agent kiosk-1 --tag lobby --name first',
  enroll: '--enroll --tag hall --uses 2',
  operator: '--operator --name support --tag lobby --command status --service web --expires 3000w',
  reader: '--operator --read-only',
  revoked: '--operator',
  expired: '--operator --expires 1ms',
};

/** Starts a program, and resolves with the function that stops it once it has printed `ready`. */
async function start(program, args, options, ready) {
  const child = spawn(program, args, options);
  const exited = once(child, 'exit');
  let output = '';
  await new Promise((resolve, reject) => {
    for (const pipe of [child.stdout, child.stderr]) {
      pipe.on('data', (text) => ready.test((output += text)) && resolve());
    }
    exited.then(() => reject(new Error(output)), reject);
  });
  return () => (child.kill(), exited);
}

async function use(cwd) {
  const options = { cwd, env: { PATH: process.env.PATH, XDG_STATE_HOME: join(cwd, 'state') } };
  const run = (line) => execFileSync(BIN, line.split(' '), options).toString().trim();
  const launch = (line, ready) => start(BIN, line.split(' '), options, ready);
  const list = (line) => JSON.parse(run(`${line} --json`));

  const stop = await launch('server --listen 127.0.0.1:0', /listening/);
  const { url } = JSON.parse(readFileSync(join(cwd, 'backdial-data/server.json')));
  const create = ([name, flags]) => [name, run(`token create ${flags}`)];
  const tokens = Object.fromEntries(Object.entries(TOKENS).map(create));
  run(`token revoke ${tokens.revoked.split('_')[1]}`);
  for (const [id, flags] of [
    ['kiosk-1', `--token ${tokens.agent}`],
    ['kiosk-2', `--token ${tokens.enroll} --credential-file credential.json`],
  ]) {
    // The facts are given, so that the fixture says nothing of the machine that made it.
    const facts = `--fact hostname=${id} --fact os=Linux --fact addresses=192.0.2.7`;
    const offers = `--command status=true --expose web=1 ${facts}`;
    const stopAgent = await launch(`agent ${url} --id ${id} ${flags} ${offers}`, /"connected"/);
    if (id === 'kiosk-1') {
      run('publish kiosk-1 web --host shop.example.com');
      run('share kiosk-1 web --name vendor');
      run('call --all status --queue 1h --follow');
    }
    await stopAgent();
  }
  run('tag kiosk-1 --add señal');
  run('call kiosk-1 status --queue 1h');
  await stop();

  const stopAgain = await launch('server --listen 127.0.0.1:0', /listening/);
  const listed = {
    agents: list('agents'),
    tokens: list('token list --revoked'),
    publications: list('publish list'),
    jobs: list('jobs'),
  };
  await stopAgain();
  return { tokens, listed, run };
}

export async function recordStored(target) {
  const cwd = mkdtempSync(join(tmpdir(), 'backdial-'));
  const { tokens, listed, run } = await use(cwd);
  const redis = await copyThroughRedis(cwd, run);
  mkdirSync(target);
  cpSync(join(cwd, 'backdial-data'), join(target, 'data'), { recursive: true });
  cpSync(join(cwd, 'credential.json'), join(target, 'credential.json'));
  const manifest = { recordedAt: new Date(), tokens, listed, redis };
  writeFileSync(join(target, 'manifest.json'), `${JSON.stringify(manifest, null, 2)}\n`);
  rmSync(cwd, { recursive: true });
}

/** The fields and values of each hash, after `backdial store import`. */
async function copyThroughRedis(cwd, run) {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', ''];
  const stop = await start('redis-server', args, { cwd }, /ready to accept/i);
  run(`store import --redis redis://127.0.0.1:${port}`);
  const client = new Redis(port, '127.0.0.1');
  const hashes = {};
  for (const key of (await client.keys('*')).sort()) hashes[key] = await client.hgetall(key);
  client.disconnect();
  await stop();
  return hashes;
}
