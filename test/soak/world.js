// Starts the processes and the relays between them. Of each sort of process, some are never killed:
// those are the ones whose resources are measured. A resumable link between two of them is `lasting`:
// it meets only faults that are shorter than its grace, so it must never end.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { cleanEnvironment } from '../support/cli.js';
import { freePort } from '../support/daemon.js';
import { startRelay } from '../support/relay.js';
import { Member } from './member.js';
import { LINK } from './terms.js';
import { until } from './until.js';

const BIN = '../../bin/backdial.js';
const HOSTS = 4;
const isMortal = (host) => host >= HOSTS / 2;
/** For each server. The first is sheltered, so that its links live long enough to show a leak. */
const RELAYS = 4;
/** The relay that operators' links share with agents' links, and that faults may strike. */
const SHARED_RELAY = 2;
const LINK_FLAGS = [
  ...['--keep-alive-interval', LINK.keepAlive.interval],
  ...['--keep-alive-timeout', LINK.keepAlive.timeout],
  ...['--limit', `handshakeTimeout=${LINK.limits.handshakeTimeout}`],
].map(String);

const logged = (member, message) =>
  until(`${member.name} to log "${message}"`, () => member.log.find((e) => e.message === message));

export class World {
  servers = [];
  /** The processes that are never killed, and the device hosts that are. */
  survivors = [];
  mortalHosts = [];
  /** The relays that faults may strike. */
  exposed = [];
  /** The one among them that carries lasting links of both agents and operators. */
  shared;
  devices = [];
  /** The program that a cancelled command leaves behind, if its process group is not ended. */
  straggler = `sleep 150.${process.pid}`;
  #members = [];
  #relays = [];
  #admin = randomBytes(32).toString('hex');
  /** Where relays lead while their server is down, since its port may go to a stranger. */
  #nowhere = createServer((socket) => socket.resetAndDestroy());
  #redis;
  #folder;
  #report;

  constructor(folder, report) {
    [this.#folder, this.#report] = [folder, report];
  }

  async start({ agents, redis }) {
    await once(this.#nowhere.listen(0, '127.0.0.1'), 'listening');
    const redisPort = redis && (await this.#startRedis());
    // These spread evenly over servers, relays and hosts. The first two are `backdial agent`s.
    const all = Array.from({ length: agents }, (_, n) => ({
      id: `device-${n}`,
      home: n % 2,
      host: (n >> 1) % HOSTS,
      relay: (Math.floor(n / (2 * HOSTS)) + (n >> 1) + (n % 2)) % RELAYS,
    }));
    const programs = all.slice(0, 2);
    this.devices = all.slice(2).map((device, at) => {
      const resume = Math.floor((at + 2) / (2 * HOSTS)) % 2 === 0;
      return { ...device, resume, lasting: resume && device.home === 0 && !isMortal(device.host) };
    });
    const published = this.devices.find(({ home, host }) => home === 0 && host === HOSTS - 1);
    this.servers = await Promise.all([
      this.#startServer('steady', redisPort, ['--publish', `0=${published.id}/tcp`]),
      this.#startServer('mortal', redisPort, []),
    ]);
    this.survivors.push(this.servers[0].member);
    this.shared = this.servers[0].relays[SHARED_RELAY];
    const { listen } = await logged(this.servers[0].member, 'published');
    published.port = Number(listen.split(':')[1]);
    for (const device of [...programs, ...this.devices]) {
      const server = this.servers[device.home];
      device.url = server.relays[device.relay].url;
      device.token = await server.createToken({ kind: 'agent', agent: device.id });
    }
    await Promise.all([
      ...programs.map((device) => this.#startPrograms(device)),
      ...Array.from({ length: HOSTS }, (_, host) => this.#startHost(host)),
      this.#startOperator({
        devices: this.devices,
        programs,
        published: [published],
        clustered: redis,
      }),
    ]);
  }

  async stop() {
    this.kill();
    await Promise.all(this.#members.map((member) => member.stop('SIGKILL')));
    await Promise.all(this.#relays.map((relay) => relay.close()));
    this.#nowhere.close();
  }

  kill() {
    for (const member of this.#members) void member.stop('SIGKILL');
    this.#redis?.kill('SIGKILL');
  }

  #member(name, file, { args, env, ready }) {
    const environment = cleanEnvironment({
      SOAK_FOLDER: this.#folder,
      XDG_STATE_HOME: this.#folder,
      ...env,
    });
    const member = new Member({ name, file, args, ready, env: environment, report: this.#report });
    this.#members.push(member);
    return member;
  }

  async #relay(port, exposed = true) {
    const relay = await startRelay(port);
    this.#relays.push(relay);
    if (exposed) this.exposed.push(relay);
    return relay;
  }

  async #startRedis() {
    const port = await freePort();
    const args = ['--bind', '127.0.0.1', '--port', port, '--dir', this.#folder, '--save', ''];
    this.#redis = spawn('redis-server', args.map(String));
    let output = '';
    this.#redis.stdout.on('data', (text) => (output += text));
    await once(this.#redis, 'spawn');
    await until('Redis to start', () => /ready to accept/i.test(output));
    return port;
  }

  async #startServer(name, redisPort, flags) {
    const nowhere = this.#nowhere.address().port;
    const relays = [];
    for (let n = 0; n < RELAYS; n++) relays.push(await this.#relay(nowhere, n > 0));
    const args = ['server', '--listen', '127.0.0.1:0', '--data', join(this.#folder, name)];
    args.push('--drain-timeout', '1s', ...LINK_FLAGS, ...flags);
    if (redisPort) {
      // A node cannot start without Redis, so only the one that never restarts loses it.
      const { port } = await this.#relay(redisPort, name === 'steady');
      args.push('--redis', `redis://127.0.0.1:${port}`, '--advertise', relays[1].url);
    }
    const lead = (port) => relays.forEach((relay) => relay.set({ port }));
    let origin;
    const member = this.#member(`${name} server`, BIN, {
      args,
      env: { BACKDIAL_ADMIN_TOKEN: this.#admin },
      async ready() {
        const { port } = new URL((await logged(member, 'listening')).url);
        origin = `http://127.0.0.1:${port}`;
        lead(Number(port));
      },
    });
    await member.start();
    const post = (path, body) => {
      const headers = { authorization: `Bearer ${this.#admin}`, connection: 'close' };
      return fetch(origin + path, { method: 'POST', headers, body: JSON.stringify(body) });
    };
    return {
      ...{ member, relays, post },
      createToken: async (fields) => (await (await post('/v1/tokens', fields)).json()).token,
      async stop(signal) {
        lead(nowhere);
        await member.stop(signal);
      },
    };
  }

  async #startPrograms({ id, url, token }) {
    const commands = [
      `mirror=sh -c 'read -r key; echo "$key" >> "$SOAK_FOLDER/runs"; cat'`,
      `linger=sh -c '${this.straggler} & wait'`,
    ];
    const args = ['agent', url, '--id', id, '--reconnect-max-delay', '1s', ...LINK_FLAGS];
    const member = this.#member(`backdial agent ${id}`, BIN, {
      args: [...args, ...commands.flatMap((command) => ['--command', command])],
      env: { BACKDIAL_TOKEN: token },
      ready: () => logged(member, 'connected'),
    });
    this.survivors.push(member);
    await member.start();
  }

  async #startScript(name, file, input) {
    const ready = async (member) => (await member.loaded(), member.ask('start', input));
    const member = this.#member(name, file, { ready });
    await member.start();
    return member;
  }

  async #startHost(host) {
    const devices = this.devices.filter((device) => device.host === host);
    const member = await this.#startScript(`device host ${host}`, 'devices.js', devices);
    (isMortal(host) ? this.mortalHosts : this.survivors).push(member);
  }

  async #startOperator(fleet) {
    const ways = [];
    for (const [home, server] of this.servers.entries()) {
      const token = await server.createToken({ kind: 'operator' });
      for (const { url } of [server.relays[0], server.relays[SHARED_RELAY]]) {
        for (const resume of [false, true]) {
          ways.push({ home, token, url, resume, lasting: resume && home === 0 });
        }
      }
    }
    this.operator = await this.#startScript('operator', 'operator.js', { ...fleet, ways });
    this.survivors.push(this.operator);
  }
}
