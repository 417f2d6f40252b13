import { expect, it } from 'vitest';
import {
  configWith,
  directoryOf,
  node,
  of,
  prepare,
  test,
} from '../../../test/support/directory.js';
import { explainIndeterminateRules } from '../../policy/decide.js';
import { directoryWarnings } from './warnings.js';

const IN_DOUBT = 'directory-fact-missing';

const exportsOf = (csv: string, decimal?: string) => ({
  settings: { entities: { User: { file: 'users.csv', decimal } } },
  files: { 'users.csv': csv },
});
const documentOf = (op: string, rhs: object) => ({
  nodes: [node('me', 'User', 'principalId')],
  condition: test(of('me', 'value'), op, rhs),
});

it.each<[string, number | typeof IN_DOUBT, string?]>([
  ['id;value\na;250.000\nb;12,50', 250_000],
  ['id;value\na;250.000\nb;1.234.567', 250_000],
  ['id;value\na;-1.234,5', -1234.5],
  ['id;value\na;1\u202f234,5', 1234.5],
  ['id;value\na;1,5E+03', 1500],
  ['id;value\na;250,000\nb;0,5', 250],
  ['id,value\na,250.000\nb,"12,50"', 250_000],
  ['id,value\na,"250,000"\nb,12.5', 250_000],
  ["id;value\na;1'234.50", 1234.5],
  ['id;value\na;250 000', 250_000],
  ['id;value\na;1.234,50-', -1234.5],
  ['id,value\na,(75000)', -75_000],
  ['id,value\na,−7.5', -7.5],
  ['id;value\na;(250.000)', IN_DOUBT],
  ['id;value\na;250.000', 250_000, 'comma'],
  ['id;value\na;250.000\nb;1,5', 250, 'point'],
  ['id,value\na,250.000', 250],
  ['id,value,address\na,1.250,192.168.100.200', 1.25],
  ['id;value\na;0.250', 0.25],
  ['id;value\na;1.250\nb;12.5', 1.25],
  ['id;value;price\na;1.250;9.99', 1.25],
  ['id;value\na;12.5\nb;12,5', 12.5],
  ['id;value\na;250.000', IN_DOUBT],
  ['id;value;rate\na;250.000;1,5', IN_DOUBT],
  ['id\tvalue\trate\na\t250.000\t1,5', IN_DOUBT],
  ['id|value\na|250.000\nb|1,250', IN_DOUBT],
  ['id;value\na;250.000\nb;12,5\nc;12.5', IN_DOUBT],
  ['id,value\na,"250,000"', IN_DOUBT],
  ['id;value\na;12.5', IN_DOUBT, 'comma'],
  ['id;value\na;1.23.456', IN_DOUBT],
])('reads the first value of %j as %s', async (csv, expected, decimal) => {
  const number = expected === IN_DOUBT ? 250 : expected;
  const { evaluate } = await prepare(documentOf('EqualTo', { number }), exportsOf(csv, decimal));
  expect(evaluate({ email: 'a' })).toBe(expected === IN_DOUBT ? IN_DOUBT : true);
});

it.each(['250.000', '1,50', '01/02/2026'])(
  'compares %s with text as it is written',
  async (cell) => {
    for (const op of ['EqualTo', 'EndsWith', 'RegexEqualTo']) {
      const exports = exportsOf(`id;value\na;${cell}`);
      const { evaluate } = await prepare(documentOf(op, { string: cell }), exports);
      expect(evaluate({ email: 'a' })).toBe(true);
    }
  },
);

it.each(['2026-03-01 10:00:00+01', '2026/03/01'])('reads the date %s', async (cell) => {
  const document = documentOf('EqualTo', { dateTime: '2026-03-01T09:00:00Z' });
  const { evaluate } = await prepare(document, exportsOf(`id,value\na,${cell}`));
  expect(evaluate({ email: 'a' })).toBe(true);
});

it.each([
  ['250.000', { number: 100_000 }, 'decimal: comma'],
  ['01.02.2026', { date: '2026-01-15' }, 'ISO 8601'],
  ['1 Feb 2026', { date: '2026-01-15' }, 'ISO 8601'],
  ['2026-02-01 09:00', { date: '2026-01-15' }, 'with an offset'],
])('says where %s is and what to do, and shows it to the user alone', async (cell, rhs, fix) => {
  const exports = exportsOf(`Title\nid;value\nb;\na;${cell}`);
  const document = documentOf('GreaterThan', rhs);
  const { denying, factsOf } = await prepare(document, exports);
  const refusal = explainIndeterminateRules(denying, factsOf({ email: 'a' })).join();
  const loaded = configWith({
    directory: exports.settings,
    snippets: { it: document },
    policy: { deny: { and: [{ snippet: 'it' }] } },
  });
  const [warning] = directoryWarnings(loaded.rules(), await directoryOf(exports));
  for (const text of [refusal, warning]) {
    expect(text).toContain('users.csv: Line 4');
    expect(text).toContain(fix);
  }
  expect(warning).toContain(cell);
  expect(refusal).not.toContain(cell);
});
