import { BackdialError, hasCode } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { LIVE_OPTIONS, runLive } from '../operator/live-run.js';
import { defineOperatorCommand } from '../operator/operator-command.js';

export const subcommand = defineOperatorCommand({
  arguments: { '<agent>': "the agent's id" },
  options: LIVE_OPTIONS,
  examples: [
    'backdial shell kiosk-1',
    'backdial shell kiosk-1 < repair.sh',
    '',
    'To leave a session that hangs, press Enter and type ~.',
  ],
  async run(context) {
    const [id = ''] = context.args;
    await runLive(id, 'shell', context).catch((cause: unknown) => {
      if (!hasCode(cause, 'UNKNOWN_COMMAND')) throw cause;
      const message = `${quote(id)} offers no shell; its owner can start the agent with --shell`;
      throw new BackdialError(cause.code, message, { cause });
    });
  },
});
