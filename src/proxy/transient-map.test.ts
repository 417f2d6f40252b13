import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ShortLivedEntryMap, ShortLivedEntrySet } from './transient-map.js';

describe('a ShortLivedEntryMap', () => {
  it('holds what a Map would, in the same order', () => {
    const key = fc.constantFrom('a', 'b', 'c', 1);
    const steps = fc.array(fc.tuple(key, fc.option(fc.nat())));
    const property = fc.property(steps, key, (changes, asked) => {
      const maps = [new ShortLivedEntryMap<string | number, number>(), new Map()];
      const [ours, model] = maps.map((map) => {
        changes.forEach(([name, value]) =>
          value === null ? map.delete(name) : map.set(name, value),
        );
        return [map.size, map.has(asked), map.get(asked), [...map.values()]];
      });
      expect(ours).toEqual(model);
    });
    fc.assert(property, { seed: 1 });
  });
});

describe('a ShortLivedEntrySet', () => {
  it('skips what is taken out while it is being walked', () => {
    const set = new ShortLivedEntrySet<string>();
    const [removeFirst, removeSecond] = ['first', 'second', 'third'].map((name) => set.add(name));
    const seen: string[] = [];
    for (const name of set.values()) {
      seen.push(name);
      removeFirst?.();
      removeSecond?.();
    }
    expect([seen, set.size]).toEqual([['first', 'third'], 1]);
  });
});
