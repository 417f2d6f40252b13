import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { resolveRealPaths } from '../platform/paths/path-resolver.js';
import { RealPathCache } from './policy-evaluator.js';

const missing = (index: number): string => join(tmpdir(), 'mcpfw-missing', String(index));

it('records the paths that were looked up', () => {
  const survey = new RealPathCache();
  [missing(0), 'relative', missing(0)].forEach(survey.locate);
  expect(survey.recorded).toEqual([
    [missing(0), resolveRealPaths(missing(0))],
    ['relative', null],
  ]);
});

it('places 1,000 missing paths, and marks the message as too large past its bound', () => {
  const survey = new RealPathCache();
  const places = Array.from({ length: 10_001 }, (_, index) => survey.locate(missing(index)));
  expect(places.slice(0, 1000)).not.toContain(undefined);
  expect(places.at(-1)).toBeUndefined();
  expect([survey.budget.isExceeded, survey.recorded]).toEqual([true, undefined]);
});
