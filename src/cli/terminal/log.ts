import type { Log, LogFields } from '../../base/log.js';
import { clip, printable } from '../../base/text.js';
import { type Colour, paint } from './paint.js';

export const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
type Level = keyof Log;

const COLOURS: Record<Level, Colour> = {
  debug: 'dim',
  info: 'green',
  warn: 'yellow',
  error: 'red',
};
/** New lines are dropped while this many bytes wait for a stalled reader of the log. */
const MAX_UNSENT = 4 * 1024 * 1024;
/** The most characters in a message or field, since it may quote a peer. A stack trace fits. */
const MAX_TEXT = 4096;

/**
 * Shortens long text fields. Lists are not shortened: the only long one holds audit lines, which
 * have their own limits.
 */
function bounded(fields: LogFields): LogFields {
  const entries = Object.entries(fields);
  return Object.fromEntries(
    entries.map(([name, value]) => [
      name,
      typeof value === 'string' ? clip(value, MAX_TEXT) : value,
    ]),
  );
}

function asText(level: Level, message: string, fields: LogFields): string {
  const pairs = Object.entries(fields).flatMap(([name, value]) => {
    const written = typeof value === 'object' ? value.join(',') : String(value ?? '');
    if (written === '') return [];
    const shown = /[\s"=]/.test(written) ? JSON.stringify(written) : written;
    return [paint('dim', `${printable(name)}=`, process.stderr) + printable(shown)];
  });
  const clock = paint('dim', new Date().toTimeString().slice(0, 8), process.stderr);
  const label = paint(COLOURS[level], level.padEnd(5), process.stderr);
  return [clock, label, printable(message), ...pairs].join(' ');
}

function asJson(level: Level, message: string, fields: LogFields): string {
  const head = { time: new Date().toISOString(), level, message };
  // `head` is assigned twice, so that its keys come first and no field can overwrite them.
  return printable(JSON.stringify(Object.assign({}, head, fields, head)));
}

/** A log on standard error: by default, text on a terminal and JSON lines elsewhere. */
export function createLog(least: (typeof LEVELS)[number], format?: 'text' | 'json'): Log {
  const { stderr } = process;
  const render = (format ?? (stderr.isTTY ? 'text' : 'json')) === 'text' ? asText : asJson;
  let dropped = 0;
  const writer = (level: Level): Log[Level] => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(least)) return () => undefined;
    return (message, fields = {}) => {
      if (stderr.writableLength > MAX_UNSENT) {
        dropped++;
        return;
      }
      if (dropped > 0) stderr.write(`${render('warn', 'the log was not read', { dropped })}\n`);
      dropped = 0;
      stderr.write(`${render(level, clip(message, MAX_TEXT), bounded(fields))}\n`);
    };
  };
  return {
    debug: writer('debug'),
    info: writer('info'),
    warn: writer('warn'),
    error: writer('error'),
  };
}
