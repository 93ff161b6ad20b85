import { setTimeout as sleep } from 'node:timers/promises';
import { until } from './until.js';

const relays = (world) => world.exposed;
const mortalServer = (world) => [world.servers[1]];
const mortalHosts = (world) => world.mortalHosts;

const restart = (signal) => async (server, random) => {
  await server.stop(signal);
  await sleep(random.size(1000));
  await server.member.start();
  // Without this, a run of such faults would leave its agents no time to work.
  await sleep(1500);
};

/** Each fault strikes one of its `targets`, and resolves when it is over. */
const FAULTS = {
  delay: {
    targets: relays,
    async strike(relay, random) {
      relay.set({ delay: random.between(20, 300), rate: random.pick([Infinity, 500_000]) });
      await sleep(random.between(1000, 4000));
      relay.set({ delay: 0, rate: Infinity });
    },
  },
  stall: {
    targets: relays,
    // Some stalls outlast the keepalive, and the bytes then arrive at an end that has given up.
    async strike(relay, random) {
      relay.stall();
      await sleep(random.between(200, 4500));
      relay.resume();
    },
  },
  cut: {
    targets: relays,
    // The later cuts land among the handshakes that the first one causes.
    async strike(relay, random) {
      for (let left = random.between(1, 3); left > 0; left--) {
        relay.cut();
        await sleep(random.size(300));
      }
    },
  },
  'repeated cuts': {
    targets: (world) => [world.shared],
    async strike(relay, random) {
      for (let left = 10; left > 0; left--) {
        relay.cut();
        await sleep(random.between(100, 300));
      }
    },
  },
  blackhole: {
    targets: relays,
    async strike(relay, random) {
      const { accepted } = relay.counts;
      relay.blackhole({ all: random.chance(0.5) });
      // No cut may come to the rescue before the ends have had to notice by themselves.
      await sleep(4000);
      relay.resume();
      await until('a redial after a blackhole', () => relay.counts.accepted > accepted);
    },
  },
  'server killed': { targets: mortalServer, strike: restart('SIGKILL') },
  'server drained': { targets: mortalServer, strike: restart('SIGTERM') },
  'agents killed': {
    targets: mortalHosts,
    async strike(host, random) {
      await host.stop('SIGKILL');
      await sleep(random.size(1000));
      await host.start();
    },
  },
  'agents frozen': {
    targets: mortalHosts,
    async strike(host, random) {
      host.signal('SIGSTOP');
      await sleep(random.between(500, 4500));
      host.signal('SIGCONT');
    },
  },
};

/**
 * Deals the faults in shuffled rounds while `goesOn()`, and always ends a round. Several run at once,
 * on different targets. Resolves with the count of each, when the last is over.
 */
export async function strikeWhile(goesOn, world, random) {
  const counts = Object.fromEntries(Object.keys(FAULTS).map((name) => [name, 0]));
  const busy = new Map();
  let longestGap = 400;
  do {
    for (const [name, { targets, strike }] of random.shuffled(Object.entries(FAULTS))) {
      const target = random.pick(targets(world));
      const own = random.fork();
      await busy.get(target);
      const over = strike(target, own).then(() => counts[name]++);
      busy.set(target, over);
      await sleep(random.between(200, longestGap));
    }
    // The first round is close, for a short run. Later ones leave more work to end unharmed.
    longestGap = 3000;
  } while (await goesOn());
  await Promise.all(busy.values());
  return counts;
}
