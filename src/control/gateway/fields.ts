import type { IncomingMessage } from 'node:http';

/** Headers or trailers, in their original order and including duplicates. */
export type Fields = [name: string, value: string][];

/** The hop-by-hop headers, and those that frame a body. Each hop writes its own. */
const HOP_BY_HOP =
  /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|content-length|upgrade|http2-settings)$/;

/**
 * Returns the end-to-end fields of `raw`. `rename` returns a new name for a field, or true to keep
 * it, or false to drop it. It gets the name in lower case, with underscores changed to hyphens,
 * because CGI and similar interfaces treat those as the same.
 */
export function passOn(
  raw: readonly string[],
  connection: string | undefined,
  rename: (name: string) => string | boolean,
): Fields {
  const named = connection?.toLowerCase().split(/\s*,\s*/) ?? [];
  const fields: Fields = [];
  for (let i = 0; i < raw.length; i += 2) {
    const [name, value] = [raw[i] as string, raw[i + 1] as string];
    const plain = name.toLowerCase().replaceAll('_', '-');
    const verdict = !HOP_BY_HOP.test(plain) && !named.includes(plain) && rename(plain);
    if (verdict) fields.push([verdict === true ? name : verdict, value]);
  }
  return fields;
}

/** Returns the message's headers that have one of the `names`. */
export function copyOf({ headers }: IncomingMessage, ...names: string[]): Fields {
  return names.flatMap((name): Fields => {
    const value = headers[name.toLowerCase()];
    return value === undefined ? [] : [[name, String(value)]];
  });
}
