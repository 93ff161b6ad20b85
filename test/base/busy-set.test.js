import { expect, test } from 'vitest';
import { BusySet, TABLE_LIFETIME } from '../../dist/base/busy-set.js';

test('a BusySet keeps its members and their order while it replaces its table', () => {
  const set = new BusySet().add('first');
  for (let n = 0; n < 3 * TABLE_LIFETIME; n++) expect(set.add(n).delete(n - 2)).toBe(n >= 2);
  expect([set.size, set.all()]).toEqual([
    3,
    ['first', 3 * TABLE_LIFETIME - 2, 3 * TABLE_LIFETIME - 1],
  ]);
});
