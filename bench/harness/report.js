// Turns results into Markdown, and puts that into the page of figures.
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, release, totalmem, type } from 'node:os';
import { format, resolveConfig } from 'prettier';
import { goVersion } from './go.js';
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

function hardware() {
  const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const go = goVersion();
  return `Measured on ${machine}, ${type()} ${parseFloat(release())}, Node ${process.versions.node}${go ? `, Go ${go}` : ''}.`;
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

/** The hardware, the verdicts and each row's figures, for the terminal. */
export function toMarkdown(outcomes) {
  const parts = [hardware(), ...targetTables(outcomes), ...outcomes.map(section)];
  return format(parts.join('\n\n'), { parser: 'markdown' });
}

/**
 * The page's figures, with the rows of `outcomes` replaced. While older rows remain, so does the
 * line that says where they were measured, and a row that was measured elsewhere gets its own.
 */
function mergeFigures(figures, outcomes, rows) {
  const [oldHardware, ...oldSections] = figures.split(/^(?=### )/m).map((part) => part.trim());
  const here = hardware();
  const heading = outcomes.length === rows.length ? here : oldHardware;
  const sections = rows.flatMap((row) => {
    const outcome = outcomes.find((each) => each.row === row);
    if (outcome) return heading === here ? [section(outcome)] : [section(outcome), here];
    return oldSections.filter((text) => text.split('\n')[0].endsWith(`(\`${row.name}\`)`));
  });
  return [heading, ...sections].join('\n\n');
}

/** Puts `outcomes` between the page's two markers, and keeps the figures of the other `rows`. */
export async function writeFigures(page, outcomes, rows) {
  const text = readFileSync(page, 'utf8');
  if (!FIGURES.test(text)) throw new Error(`${page} has lost its <!-- figures --> markers`);
  const merged = text.replace(FIGURES, (old) => `\n${mergeFigures(old, outcomes, rows)}\n\n`);
  writeFileSync(page, await format(merged, { ...(await resolveConfig(page)), filepath: page }));
}
