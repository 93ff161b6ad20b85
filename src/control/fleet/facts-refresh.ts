import { setTimeout as sleep } from 'node:timers/promises';
import { isObject } from '../../base/options.js';
import { call } from '../../dialer/invoke.js';
import type { Route } from '../../dialer/route.js';
import { type Facts, limitFacts } from '../../protocol/facts.js';
import type { AgentLink } from '../../server/agent-link.js';

/** The pause after each request, so that a device cannot keep the server busy asking. */
const PAUSE = 1000;
const MAX_DESCRIPTION = 1024 * 1024;

async function askForFacts(link: AgentLink): Promise<Facts | undefined> {
  const resultBytes = Math.min(link.limits.resultBytes, MAX_DESCRIPTION);
  const route: Route = {
    limits: { ...link.limits, resultBytes },
    open: link.open.bind(link),
    ping: link.ping.bind(link),
  };
  const preface = { type: 'describe' } as const;
  const answer = await call({ route, id: link.info.id, preface, input: undefined, options: {} });
  const facts = limitFacts(isObject(answer) ? answer.facts : undefined);
  return Object.keys(facts).length > 0 ? facts : undefined;
}

/**
 * Returns the function to call when an agent signals that its facts have changed. It asks the agent
 * for them, with one request at a time. If that fails, the link keeps the facts that it had.
 */
export function factsRefresher(link: AgentLink, take: (facts?: Facts) => void): () => void {
  let wanted = false;
  let running = false;
  const run = async (): Promise<void> => {
    while (wanted && !link.session.reason) {
      wanted = false;
      await askForFacts(link).then(take, () => undefined);
      await sleep(PAUSE, undefined, { ref: false });
    }
    running = false;
  };
  return () => {
    wanted = true;
    // The signal comes while a frame is being read, so the request waits for that to finish.
    if (!running) {
      running = true;
      queueMicrotask(() => void run());
    }
  };
}
