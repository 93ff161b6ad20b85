// This is CommonJS because only `require` can load an optional package without making us wait.
/* eslint-disable @typescript-eslint/no-require-imports */

type Xor = (bytes: Buffer, key: Buffer) => void;

/** Loads the masking function of bufferutil, if its native code is there. */
function loadNativeMask(): Xor | undefined {
  if (process.env.WS_NO_BUFFER_UTIL) return undefined;
  try {
    const { unmask } = require('bufferutil') as { unmask: Xor };
    // Without its native code, the package gives a loop that is slower than ours.
    return String(unmask).includes('[native code]') ? unmask : undefined;
  } catch {
    return undefined;
  }
}

export = loadNativeMask;
