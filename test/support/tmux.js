// A real terminal: a tmux server of the test's own, which runs a shell.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, vi } from 'vitest';
import { cleanEnvironment } from './cli.js';
import { tempFolder } from './folder.js';

/** Starts a terminal of 80 by 24 in `cwd`. The prompt of its shell is `local$`. */
export async function startTmux(cwd, variables) {
  const own = ['-u', '-f', '/dev/null', '-S', join(tempFolder(), 'tmux')];
  const env = cleanEnvironment({ TMUX: undefined, LANG: 'C.UTF-8', ...variables });
  const tmux = async (...words) =>
    (await promisify(execFile)('tmux', [...own, ...words.map(String)], { cwd, env })).stdout;
  await tmux('new-session', '-d', '-x', 80, '-y', 24, 'env', 'PS1=local$ ', 'sh');
  onTestFinished(() => tmux('kill-server'));
  return {
    tmux,
    /** Presses keys, which have tmux's names, such as `C-c`. */
    press: (...keys) => tmux('send-keys', ...keys),
    /** Types a line, and presses Enter. */
    type: (line) => tmux('send-keys', '-l', `${line}\r`),
    /** Waits until the screen matches. The flag `-e` shows its colours as control sequences. */
    shows: (pattern, ...flags) =>
      vi.waitFor(async () => expect(await tmux('capture-pane', '-p', ...flags)).toMatch(pattern), {
        timeout: 20_000,
      }),
  };
}
