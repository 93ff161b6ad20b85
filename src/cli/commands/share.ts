import { printable } from '../../base/text.js';
import { jsonBody } from '../operator/api.js';
import { JSON_OUTPUT, defineOperatorCommand } from '../operator/operator-command.js';
import { SERVICE_ARGUMENTS, type WebLink, requestLink } from '../operator/web-link.js';
import { text } from '../options/kinds.js';
import { lifetime } from '../options/quantities.js';
import { formatRelative } from '../terminal/format.js';
import { print, remark, toJson } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

export const subcommand = defineOperatorCommand({
  arguments: SERVICE_ARGUMENTS,
  options: {
    expires: {
      takes: 'WHEN',
      kind: lifetime,
      help: 'as in 30min, 12h, 7d or 2030-01-31 (default: 1h)',
    },
    name: { takes: 'TEXT', kind: text, help: 'who it is for, as the audit log shows it' },
    json: JSON_OUTPUT,
  },
  examples: ['backdial share kiosk-1 web', 'backdial share kiosk-1 web --expires 7d --name vendor'],
  async run({ args, values: { expires, name, json }, api }) {
    if (expires === Infinity) {
      throw usageError('a share must expire; give a time such as 30d, or see backdial publish');
    }
    const body = jsonBody({ name, expiresIn: expires });
    const share = await requestLink<WebLink & { id: string }>(api(), args, 'shares', body);
    print(json ? toJson(share) : printable(share.url));
    if (json || !process.stdout.isTTY) return;
    remark(
      '',
      `Whoever has this link can use the service. It expires ${formatRelative(share.expiresAt)}. To end it sooner:`,
      `  backdial token revoke ${share.id}`,
    );
  },
});
