/* eslint-disable @typescript-eslint/no-require-imports */

type Unmask = (bytes: Buffer, key: Buffer) => void;

function load(): Unmask | undefined {
  try {
    return (require('bufferutil') as { unmask: Unmask }).unmask;
  } catch {
    // It is optional.
    return undefined;
  }
}

/** The native unmasking in place, under the same conditions as `ws` uses it. */
export = process.env.WS_NO_BUFFER_UTIL ? undefined : load();
