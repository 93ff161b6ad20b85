import { messageOf } from '../base/errors.js';
import { printable } from '../base/text.js';
import { type Facts, limitFacts } from '../protocol/facts.js';

/** Facts, or a function that is called for each new link. */
export type FactsOption = Record<string, string> | (() => Record<string, string>);

/**
 * Returns the function that reads an agent's facts, within the limits. It never throws, because bad facts
 * must not keep a device from linking. A fault gives a warning, unless the last reading had it too.
 */
export function factsReader(facts: FactsOption): () => Facts {
  let warned = new Set<string>();
  return () => {
    const faults = new Set<string>();
    let kept: Facts = {};
    try {
      const given: unknown = typeof facts === 'function' ? facts() : facts;
      if (given instanceof Promise) given.catch(() => undefined);
      kept = limitFacts(given, (fault) => faults.add(fault));
    } catch (error) {
      faults.add(`no facts are reported, because reading them failed: ${messageOf(error)}`);
    }
    for (const fault of faults) {
      if (!warned.has(fault)) process.emitWarning(printable(fault), { code: 'BACKDIAL_FACTS' });
    }
    warned = faults;
    return kept;
  };
}
