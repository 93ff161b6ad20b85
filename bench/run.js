// The benchmark. docs/performance.md has the method and the current figures.
import { execFileSync } from 'node:child_process';
import { loadavg } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const fromRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

// On a fresh clone, this also installs what the imports below need.
execFileSync(process.execPath, [fromRoot('scripts/build.js')], { stdio: 'inherit' });
const { Command, InvalidArgumentError, Option } = await import('commander');
const { formatNumber, toMarkdown, writeFigures } = await import('./harness/report.js');
const { runRow } = await import('./harness/rounds.js');
const { ROWS } = await import('./rows/index.js');

const QUICK_SCALE = 0.25;

function parseCount(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number, 1 or more.');
  return Number(text);
}

function progress(label, figures) {
  const shown = Object.entries(figures).map(([name, value]) => `${name} ${formatNumber(value)}`);
  console.error(`${label}: ${shown.join(', ')}`);
}

async function run(names, { quick, rounds, only, profile, write }) {
  const unknown = names.find((name) => !ROWS.some((row) => row.name === name));
  if (unknown) throw new Error(`there is no row "${unknown}"; --help lists them`);
  const [load] = loadavg();
  if (load > 0.5) console.error(`The load is ${load}. Figures hold only on an idle machine.`);

  const interrupted = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => interrupted.abort());
  const settings = {
    scale: quick ? QUICK_SCALE : 1,
    rounds: rounds ?? (quick ? 1 : undefined),
    only: only && new RegExp(only),
    nodeFlags: profile ? ['--cpu-prof', `--cpu-prof-dir=${resolve(profile)}`] : [],
    signal: interrupted.signal,
    progress,
  };
  const outcomes = [];
  for (const row of ROWS.filter(({ name }) => names.length === 0 || names.includes(name))) {
    const start = performance.now();
    outcomes.push({ row, results: await runRow(row, settings) });
    console.error(`${row.name} took ${Math.round((performance.now() - start) / 1000)} s`);
  }
  if (quick) console.log('A quick run: sizes, counts and times are a quarter of those stated.\n');
  console.log(await toMarkdown(outcomes));
  if (write) await writeFigures(fromRoot('docs/performance.md'), outcomes, ROWS);
}

const rowList = ROWS.map(({ name, title }) => `  ${name.padEnd(12)}${title}`).join('\n');
const program = new Command('npm run bench --')
  .argument('[rows...]', 'the rows to run (default: all)')
  .option('--quick', 'one round, at a quarter of the size')
  .option('--rounds <count>', 'how many rounds to run', parseCount)
  .option('--only <pattern>', 'only the contenders whose names match')
  .option('--profile <folder>', 'write a CPU profile of each Node process there')
  .addOption(
    new Option('--write', 'put these rows into docs/performance.md').conflicts([
      'quick',
      'only',
      'profile',
    ]),
  )
  .addHelpText('after', `\nRows:\n${rowList}`)
  .action(run);

await program.parseAsync().catch((error) => program.error(`error: ${error.message}`));
