// The files that this copy of backdial can give to a device.
import { systemCode } from '../../base/errors.js';
import { FORM, readAsset } from '../../base/packaging.js';
import { type Download, downloadOf, openDownload } from './download.js';

export const BUNDLE = 'backdial-agent.mjs';

/** What the bundle needs, and JavaScript that tests for it as `base/node-version.ts` does. */
export const NODE_NEEDED = 'Node.js 20.19, or 22.1 or later';
export const NODE_IS_NEW_ENOUGH = 'URL.parse';

const EXECUTABLE =
  process.platform === 'win32'
    ? `backdial-windows-${process.arch}.exe`
    : `backdial-${process.platform}-${process.arch}`;

let bundle: Download | undefined;

/** An application that has bundled the control plane into itself may lack the file. */
function readBundle(): Download | undefined {
  try {
    return downloadOf(readAsset(`dist/${BUNDLE}`));
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

export async function openOwnFile(name: string): Promise<Download | undefined> {
  if (name === BUNDLE) return (bundle ??= readBundle());
  return name === EXECUTABLE && FORM === 'executable' ? openDownload(process.execPath) : undefined;
}
