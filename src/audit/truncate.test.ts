import fc from 'fast-check';
import { expect, it } from 'vitest';
import { truncateJsonStrings, truncateWithCount } from './truncate.js';

it('never splits a surrogate pair', () => {
  expect(truncateWithCount('a😀b', 2)).toBe('a…[3 more characters]');
});

it('keeps the start of a string, wherever in an escape the cut falls', () => {
  const unit = fc.constantFrom('a', 'u', '\\', '"', '\n', '\u0001', '😀', '\ud800');
  fc.assert(
    fc.property(fc.string({ unit, minLength: 400, maxLength: 500 }), (text) => {
      const json = `{"text":${JSON.stringify(text)},"id":9007199254740993}`;
      const shortened = truncateJsonStrings(json, 200);
      const [kept] = JSON.parse(shortened).text.split('…');
      expect(text.startsWith(kept)).toBe(true);
      expect(shortened).toContain('"id":9007199254740993');
    }),
    { seed: 2, numRuns: 500 },
  );
});

it('falls back on the start of the text when there are no long strings to cut', () => {
  const json = JSON.stringify(Array.from({ length: 1000 }, (_, index) => index));
  expect(JSON.parse(truncateJsonStrings(json, 20))).toEqual({
    '…': '[0,1,2,3,4…[3881 more characters]',
  });
});
