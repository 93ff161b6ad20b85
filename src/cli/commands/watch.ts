import { setTimeout as sleep } from 'node:timers/promises';
import { BackdialError, errorFromBody, hasCode, messageOf } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { FleetEvent } from '../../control/schemas.js';
import { Backoff } from '../../link/dial/backoff.js';
import { JSON_OUTPUT, TAG_FILTER, defineOperatorCommand } from '../operator/operator-command.js';
import { unknownTags } from '../operator/unknown-tags.js';
import { toJson, write } from '../terminal/output.js';
import { type Colour, paint } from '../terminal/paint.js';

const COLOURS: Partial<Record<FleetEvent['type'], Colour>> = {
  connect: 'green',
  disconnect: 'red',
};

function asLine({ type, time, agent, reason }: FleetEvent): string {
  const facts = type === 'connect' ? [agent.remoteAddress, agent.version] : [];
  const words = [agent.id, ...facts, agent.tags.join(','), reason].filter(Boolean).join('  ');
  const label = paint(COLOURS[type] ?? 'dim', printable(type).padEnd(10));
  return `${printable(time)}  ${label}  ${printable(words)}`;
}

export const subcommand = defineOperatorCommand({
  options: {
    tag: TAG_FILTER,
    json: { ...JSON_OUTPUT, help: 'print a line of JSON for each event' },
  },
  examples: ['backdial watch', 'backdial watch --tag lobby --json'],
  async run({ values: { tag, json }, api, log, signal }) {
    const server = api();
    const backoff = new Backoff({ maxDelay: 5000 });
    let begun = false;
    for (;;) {
      try {
        const response = await server.send('GET', '/v1/events', { query: { tag } });
        if (!begun) void unknownTags(server, tag).then((note) => note && log.warn(note));
        begun = true;
        backoff.reset();
        log.info('watching');
        for await (const event of server.records<FleetEvent | { error: unknown }>(response)) {
          if ('error' in event) throw errorFromBody(event.error, 'INTERNAL');
          await write(`${json ? toJson(event, false) : asLine(event)}\n`, signal);
        }
        throw new BackdialError('LINK_CLOSED', 'the server ended the stream');
      } catch (error) {
        if (signal.aborted) return;
        if (!begun || hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) throw error;
        log.warn('events are missed until the server is back', { reason: messageOf(error) });
      }
      if (await sleep(backoff.next(), false, { signal }).catch(() => true)) return;
    }
  },
});
