/** Returns the result of `read`, or undefined if it throws. Use it for optional information. */
export function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
