import { printable } from '../../base/text.js';
import { paint } from './paint.js';

export type Row = (string | undefined)[];

/** The widest that a column is padded. A longer cell shifts only the rest of its own row. */
const WIDEST = 48;

/** Aligns rows in columns. Each cell is made printable, and an empty one shows a dash. */
export function columns(rows: Row[]): string[] {
  const cells = rows.map((row) => row.map((cell) => (cell ? printable(cell) : '-')));
  const widths: number[] = [];
  for (const row of cells) {
    row.forEach(
      (cell, at) => (widths[at] = Math.max(widths[at] ?? 0, Math.min(WIDEST, cell.length))),
    );
  }
  return cells.map((row) =>
    row
      .map((cell, at) => cell.padEnd(widths[at] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export function table(headings: string[], rows: Row[]): string {
  const [head = '', ...body] = columns([headings, ...rows]);
  return [paint('bold', head), ...body].join('\n');
}
