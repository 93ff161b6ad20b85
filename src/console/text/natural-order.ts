let collator: Intl.Collator | undefined;

/** Compares names as people do, so that kiosk-2 comes before kiosk-10. Only equal texts tie. */
export function naturalOrder(a: string, b: string): number {
  collator ??= new Intl.Collator('en', { numeric: true });
  return collator.compare(a, b) || Number(a > b) - Number(a < b);
}
