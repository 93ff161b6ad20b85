import { statSync } from 'node:fs';
import { isObject, isStringList } from '../../base/options.js';
import type { ProgramSpec } from '../../device/program-spec.js';
import * as kinds from '../options/kinds.js';
import { count, positiveDuration } from '../options/quantities.js';
import { type Table, mappingLayer, resolveOptions } from '../options/table.js';
import { splitCommandLine } from './command-line.js';

const words: kinds.Kind<string[]> = (value, place) => {
  const argv = isStringList(value) ? value : kinds.parsedBy(splitCommandLine)(value, place);
  if (!argv[0]) throw kinds.wrong(place, 'name the program to run');
  if (argv.some((word) => word.includes('\0'))) throw kinds.wrong(place, 'remove the NUL from it');
  return argv;
};

const folder: kinds.Kind<string> = (value, place) => {
  const path = kinds.path(value, place);
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return path;
  throw kinds.wrong(place, `${path} is not a folder; create it, or name another`);
};

const mediaType: kinds.Kind<string> = (value, place) => {
  const written = kinds.text(value, place);
  if (/^[\w.+-]+\/[\w.+-]+(;[ -~]*)?$/.test(written)) return written;
  throw kinds.wrong(place, 'write a media type, such as image/png');
};

const variable: kinds.Kind<string> = (value, place) =>
  typeof value === 'string' ? value : kinds.text(value ?? '', place);

const PROGRAM = {
  run: { kind: words, aliases: ['command'], help: 'the program and its arguments' },
  description: { kind: kinds.text, help: 'what operators read about it' },
  timeout: { kind: positiveDuration, help: 'how long a run may take' },
  concurrency: { kind: count, fallback: '64', help: 'how many runs there may be at once' },
  cwd: { kind: folder, help: 'the folder to run in' },
  env: { kind: kinds.mapOf('NAME=VALUE', variable), help: 'variables to add' },
  output: {
    kind: kinds.oneOf('bytes', 'text', 'json', 'lines'),
    fallback: 'bytes',
    help: 'what its standard output is',
  },
  contentType: { kind: mediaType, help: 'the media type of bytes' },
  terminal: { kind: kinds.toggle, help: 'whether it gets the terminal of "backdial run"' },
} satisfies Table;

/** Reads a program's settings: either a command line, or a mapping with `run` and other keys. */
export const programSpec: kinds.Kind<ProgramSpec> = (value, place) => {
  const layer = isObject(value)
    ? mappingLayer(PROGRAM, value, (key) => kinds.inside(place, key))
    : new Map([['run', { value: value ?? '', place }]]);
  const { run, cwd = place.folder, ...rest } = resolveOptions(PROGRAM, [layer]);
  if (!run) throw kinds.wrong(place, 'add "run", with the program and its arguments');
  if (rest.contentType && rest.output !== 'bytes') {
    throw kinds.wrong(place, 'contentType goes with "output: bytes"; remove one of them');
  }
  return { ...rest, run, cwd };
};
