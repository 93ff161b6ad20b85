import { printable } from '../../base/text.js';
import { openInBrowser } from '../operator/browser.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { SERVICE_ARGUMENTS, requestLink } from '../operator/web-link.js';
import { formatRelative } from '../terminal/format.js';
import { print, remark, toJson } from '../terminal/output.js';

export const subcommand = defineOperatorCommand({
  arguments: SERVICE_ARGUMENTS,
  options: { json: JSON_OUTPUT },
  examples: ['backdial open kiosk-1 web', 'firefox "$(backdial open kiosk-1 web)"'],
  async run({ args, values: { json }, api }) {
    const link = await requestLink(api(), args, 'open');
    print(json ? toJson(link) : printable(link.url));
    // The URL works once, so a browser must not take it from the script that reads it.
    if (json || !process.stdout.isTTY) return;
    remark(
      (await openInBrowser(link.url))
        ? 'Opening it in your browser.'
        : `Open it in a browser. It works once, and expires ${formatRelative(link.expiresAt)}.`,
    );
  },
});
