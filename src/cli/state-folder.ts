import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';

function home(): string {
  try {
    return homedir();
  } catch {
    // A user that the system does not list, as in a container, has no home folder.
    return '/';
  }
}

/** The folder for this user's saved state. It does not depend on the working directory. */
export function stateFolder(): string {
  const { XDG_STATE_HOME, LOCALAPPDATA } = process.env;
  const named = process.platform === 'win32' ? LOCALAPPDATA : XDG_STATE_HOME;
  return join(named && isAbsolute(named) ? named : join(home(), '.local', 'state'), 'backdial');
}
