// Turns results into Markdown, and puts that into the page of figures.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, release, totalmem, type } from 'node:os';
import { format, resolveConfig } from 'prettier';
import { mapValues } from './rounds.js';

const FIGURES = /(?<=<!-- figures -->\n)[^]*(?=<!-- end of figures -->)/;

export function formatNumber(value) {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

function table(head, lines) {
  return [head, head.map(() => '---'), ...lines]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function cell(figure) {
  if (!figure) return '';
  const [median, low, high] = [figure.median, figure.low, figure.high].map(formatNumber);
  return low === high ? median : `**${median}** (${low}–${high})`;
}

/** A target is `{ work, of(medians), unit }` with `atLeast` or `atMost`. */
export function judge({ row, results }) {
  if (row.contenders.some((name) => !results[name])) return [];
  const medians = mapValues(results, (figures) => mapValues(figures, ({ median }) => median));
  return row.targets.map(({ work, of, unit, atLeast, atMost }) => {
    const value = of(medians);
    const bound = atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`;
    const met = value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity);
    return {
      work,
      target: bound + unit,
      measured: formatNumber(value) + unit.replace(/^x .*/, 'x'),
      met,
    };
  });
}

function goVersion() {
  try {
    return `, Go ${execFileSync('go', ['env', 'GOVERSION'], { encoding: 'utf8' }).trim().slice(2)}`;
  } catch {
    return '';
  }
}

function hardware() {
  const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `Measured on ${machine}, ${type()} ${parseFloat(release())}, Node ${process.versions.node}${goVersion()}.`;
}

function section({ row, results }) {
  const names = Object.keys(row.figures);
  const lines = Object.entries(results).map(([contender, figures]) => [
    contender,
    ...names.map((name) => cell(figures[name])),
  ]);
  return `### ${row.title} (\`${row.name}\`)\n\n${table(['', ...Object.values(row.figures)], lines)}`;
}

/** The table of targets, as a list that is empty if no row can be judged. */
function targetTables(outcomes) {
  const verdicts = outcomes
    .flatMap(judge)
    .map(({ work, target, measured, met }) => [work, target, measured, met ? 'met' : '**missed**']);
  return verdicts.length > 0 ? [table(['Work', 'Target', 'Measured', ''], verdicts)] : [];
}

/** The hardware and each row's figures. `targets` adds the verdicts, which are for the terminal. */
export function toMarkdown(outcomes, { targets = false } = {}) {
  const parts = [hardware(), ...(targets ? targetTables(outcomes) : []), ...outcomes.map(section)];
  return format(parts.join('\n\n'), { parser: 'markdown' });
}

/** Replaces what stands between the page's two markers. */
export async function writeFigures(page, markdown) {
  const text = readFileSync(page, 'utf8');
  if (!FIGURES.test(text)) throw new Error(`${page} has lost its <!-- figures --> markers`);
  const options = { ...(await resolveConfig(page)), filepath: page };
  writeFileSync(
    page,
    await format(
      text.replace(FIGURES, () => `\n${markdown}\n`),
      options,
    ),
  );
}
