import { randomInt } from 'node:crypto';
import { defineConfig } from 'vitest/config';

/** `npm run fuzz` gives each property a stretch of time, and a seed that is new unless given. */
function longFuzz() {
  const { FUZZ_SEED = String(randomInt(2 ** 31)), FUZZ_SECONDS = '10' } = process.env;
  if (!/^-?\d+$/.test(FUZZ_SEED) || !/^[1-9]\d*$/.test(FUZZ_SECONDS)) {
    throw new Error('FUZZ_SEED must be a whole number, and FUZZ_SECONDS one above 0');
  }
  console.log(`FUZZ_SEED=${FUZZ_SEED} FUZZ_SECONDS=${FUZZ_SECONDS} npm run fuzz`);
  return {
    include: ['test/fuzz/*.test.js'],
    env: { FUZZ_SEED, FUZZ_SECONDS },
    testTimeout: FUZZ_SECONDS * 1000 + 60_000,
  };
}

export default defineConfig(({ mode }) => ({
  test: {
    // The tests of installing, and those of great sizes, take minutes. Each has a command of its own.
    include: [['install', 'slow'].includes(mode) ? `test/${mode}/*.check.js` : 'test/**/*.test.js'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    // Tests run the built package as Node loads it.
    server: { deps: { external: [/\/dist\//] } },
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 10 } },
    ...(mode === 'fuzz' && longFuzz()),
  },
}));
