import { dirname } from 'node:path';
import { LineCounter, parseDocument, visit } from 'yaml';
import { messageOf } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { clip } from '../../base/text.js';
import { usageError } from '../usage-error.js';
import { type Layer, type Table, mappingLayer } from './table.js';
import { readText } from './text-file.js';

const QUOTING = 'check the indentation, and put quotes around a value that has a colon or brackets';
const REMEDIES: Record<string, string | undefined> = {
  BAD_DQ_ESCAPE: 'inside double quotes, write each backslash twice',
  DUPLICATE_KEY: 'keep one of the two',
  MULTIPLE_DOCS: 'remove the line of dashes',
  TAB_AS_INDENT: 'indent with spaces',
};

/**
 * Removes the extra characters that come with text copied from a web page. Line numbers do not
 * change.
 */
function tidy(source: string): string {
  const text = source
    .replace(/^```\w*$/gm, '')
    .replace(/^[ \u00a0]+/gm, (indent) => ' '.repeat(indent.length))
    .replace(/^( *[\w.-]+:)\u00a0/gm, '$1 ');
  const uncommented = text.replace(/^[ \t]*\/\/.*/gm, '');
  return uncommented.trimStart().startsWith('{') ? uncommented : text;
}

function parse(source: string, path: string): unknown {
  const lineCounter = new LineCounter();
  // The failsafe schema keeps every scalar as text, so that the id 007 does not become 7. The YAML
  // parser reads JSON too. Pretty errors are off, because they quote the file, which may hold a
  // token.
  const options = { schema: 'failsafe', merge: true, prettyErrors: false, lineCounter } as const;
  const document = parseDocument(source, { ...options, logLevel: 'error' });
  const [error] = document.errors;
  if (error) {
    const { line } = lineCounter.linePos(error.pos[0]);
    const cause = clip(error.message.split(/;|: "/)[0] ?? '', 100);
    throw usageError(`${path}, line ${line}: ${cause}; ${REMEDIES[error.code] ?? QUOTING}`);
  }
  visit(document, {
    Scalar(role, node) {
      const blank = node.type === 'PLAIN' && /^(|~|null)$/.test(String(node.value));
      if (blank && role === 'value') node.value = null;
    },
  });
  try {
    return document.toJS() || {};
  } catch (cause) {
    throw usageError(`${path}: ${messageOf(cause)}; put quotes around a value that starts with *`);
  }
}

/** Reads a YAML or JSON file of options. */
export function configLayer(table: Table, path: string): Layer {
  const source = tidy(readText(path, 'the config file'));
  const mapping = parse(source, path);
  if (!isObject(mapping)) throw usageError(`${path}: write options as "key: value", one a line`);
  return mappingLayer(table, mapping, (key) => ({
    name: `${path}: ${key}`,
    folder: dirname(path),
  }));
}
