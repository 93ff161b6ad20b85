const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 } as const;

export type Colour = keyof typeof CODES;

/** Colours text if the terminal supports it. Node checks NO_COLOR and TERM. */
export function paint(
  colour: Colour,
  text: string,
  stream = process.stdout as NodeJS.WriteStream,
): string {
  return stream.isTTY && stream.hasColors() ? `\x1b[${CODES[colour]}m${text}\x1b[0m` : text;
}
