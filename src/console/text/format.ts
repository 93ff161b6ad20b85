const numbers = new Intl.NumberFormat('en');
const SPANS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
] as const;

export function number(value: number): string {
  return numbers.format(value);
}

export function count(value: number, noun: string): string {
  return `${number(value)} ${noun}${value === 1 ? '' : 's'}`;
}

/** Formats a measured time, such as a round trip. */
export function duration(milliseconds: number): string {
  if (milliseconds >= 1000) return `${(milliseconds / 1000).toFixed(1)} s`;
  return `${milliseconds.toFixed(milliseconds < 10 ? 1 : 0)} ms`;
}

/** How far `time` is from `now`, in its largest unit. */
export function distance(time: number, now: number): string {
  const apart = Math.abs(now - time);
  const span = SPANS.find(([, length]) => apart >= length);
  if (!span) return 'just now';
  const text = `${number(Math.round(apart / span[1]))} ${span[0]}`;
  return time > now ? `in ${text}` : `${text} ago`;
}

export function size(bytes: number): string {
  if (bytes < 1024) return count(bytes, 'byte');
  if (bytes < 1024 ** 2) return `${(bytes / 1024).toFixed(1)} KiB`;
  if (bytes < 1024 ** 3) return `${(bytes / 1024 ** 2).toFixed(1)} MiB`;
  return `${(bytes / 1024 ** 3).toFixed(1)} GiB`;
}

/** Splits text such as `lobby, floor-2` into names. */
export function namesIn(text: string): string[] {
  return text
    .split(',')
    .map((name) => name.trim())
    .filter((name) => name !== '');
}
