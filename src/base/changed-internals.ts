const warned = new Set<string>();

/**
 * Emits a process warning, once, when an undocumented part of Node is not as we expect. A user may
 * run a newer Node than our tests have seen, and the fault would otherwise be silent.
 */
export function warnOfChangedInternals(finding: string, consequence: string): void {
  if (warned.has(finding)) return;
  warned.add(finding);
  const message = `backdial: on Node.js ${process.version}, ${finding}, so ${consequence}`;
  process.emitWarning(message, { code: 'BACKDIAL_CHANGED_INTERNALS' });
}
