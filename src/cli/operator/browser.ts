import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** The program that opens a URL on this desktop, or undefined if there is no desktop. */
function opener(): [program: string, ...args: string[]] | undefined {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY, SSH_CONNECTION } = process.env;
  if (BROWSER) return [BROWSER];
  if (process.platform !== 'darwin' && process.platform !== 'win32') {
    return DISPLAY || WAYLAND_DISPLAY ? ['xdg-open'] : undefined;
  }
  if (SSH_CONNECTION) return undefined;
  // On Windows, `start` would pass the URL through a shell.
  return process.platform === 'darwin' ? ['open'] : ['rundll32', 'url.dll,FileProtocolHandler'];
}

/**
 * Starts the desktop's browser, and returns whether it did. The URL comes from the server, and an
 * opener also runs files and other programs, so only a web address is passed on.
 */
export async function openInBrowser(address: string): Promise<boolean> {
  const [program, ...args] = opener() ?? [];
  const url = URL.parse(address);
  if (!program || !url || !['http:', 'https:'].includes(url.protocol)) return false;
  const env = Object.entries(process.env).filter(([name]) => !name.startsWith('BACKDIAL_'));
  const child = spawn(program, [...args, url.href], {
    detached: true,
    stdio: 'ignore',
    env: Object.fromEntries(env),
  });
  child.unref();
  return once(child, 'spawn').then(Boolean, () => false);
}
