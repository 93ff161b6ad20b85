import { LIVE_OPTIONS, runLive } from '../operator/live-run.js';
import { defineOperatorCommand } from '../operator/operator-command.js';

export const subcommand = defineOperatorCommand({
  arguments: { '<agent>': "the agent's id", '<command>': 'a program that it offers' },
  options: LIVE_OPTIONS,
  examples: [
    'backdial run kiosk-1 backup > backup.tar',
    'tar c site | backdial run kiosk-1 unpack',
    '',
    "The exit code is the program's, or 255 if it did not start or was lost. It takes no arguments.",
    'A run has no time limit, unless you give --timeout.',
  ],
  run(context) {
    const [id = '', name = ''] = context.args;
    return runLive(id, name, context);
  },
});
