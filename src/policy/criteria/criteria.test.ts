import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { compileCondition } from '../compile.js';
import { conditionBlockSchema } from '../condition.js';
import type { PolicyFacts } from '../facts.js';
import { parseWithFindings } from '../syntax/findings.js';

const CALL: PolicyFacts = {
  server: 'dock',
  method: 'tools/call',
  tool: 'moor',
  agent: 'helper',
  project: '/work/app',
  identity: { groups: [], claims: {} },
  locate: (path) => (path.startsWith('/') ? path.split('|') : undefined),
};

/** `doubt` matches under a rule that refuses, and not under one that allows. */
function outcomeOf(criterion: string, facts: Partial<PolicyFacts>): string {
  const { matches } = compileCondition(
    conditionBlockSchema.parse(parse(`and: [{ ${criterion} }]`)),
  );
  const [underAllow, underDeny] = [false, true].map((inDoubt) =>
    matches({ ...CALL, ...facts }, inDoubt),
  );
  const outcomes: Record<string, string> = {
    'true true': 'yes',
    'false false': 'no',
    'false true': 'doubt',
  };
  return outcomes[`${underAllow} ${underDeny}`] ?? 'unsound';
}

describe('an operator on an argument', () => {
  it.each<[string, { yes: unknown[]; no: unknown[]; doubt: unknown[] }]>([
    ['a', { yes: ['a'], no: ['A', 'ab', undefined], doubt: [1, null, ['a'], {}] }],
    ['true', { yes: [true], no: [false], doubt: ['true', 1] }],
    ['{ not: 3 }', { yes: [4], no: [3, undefined], doubt: ['3', 2 ** 60] }],
    ['{ in: [a, 2] }', { yes: ['a', 2], no: ['b', 3], doubt: [true] }],
    ['{ not_in: [a, b] }', { yes: ['c'], no: ['b'], doubt: [['a']] }],
    ['{ contains: b }', { yes: ['abc'], no: ['ac'], doubt: [['b']] }],
    ['{ starts_with: a, ends_with: c }', { yes: ['abc'], no: ['ab', 'bc'], doubt: [1] }],
    ["{ matches: '(?i)^a+$' }", { yes: ['aA'], no: ['ab', 'a\nb', 'a\n'], doubt: [1] }],
    ["{ matches: '(a+)+$' }", { yes: ['ba'], no: [`${'a'.repeat(5000)}!`], doubt: [null] }],
    ['{ gt: 1, lte: 3 }', { yes: [1.5, 3], no: [1, 4], doubt: ['2', null] }],
    ['{ gte: 1, lt: 3 }', { yes: [1], no: [0, 3], doubt: [[2]] }],
    ['{ exists: true }', { yes: ['', null, false], no: [undefined], doubt: [] }],
    ['{ exists: false }', { yes: [undefined], no: [null], doubt: [] }],
    [
      "{ glob: '**/.env*' }",
      { yes: ['.env', '/a\n/.env.local'], no: ['/a/env'], doubt: ['/a/.env/.', 'C:\\a\\.env', 1] },
    ],
    [
      "{ glob: '/etc/**' }",
      { yes: ['/etc', '/etc/a/'], no: ['/etcetera'], doubt: ['/etc/../a', '/../etc/a', '//etc'] },
    ],
    ["{ glob: 'src/**' }", { yes: ['src/a/../b'], no: ['../src/a'], doubt: ['src/../../src/a'] }],
    [
      "{ glob: ['?.{js,ts}', '[a-c][!x]*'] }",
      { yes: ['z.ts', 'byz'], no: ['z.py', 'bx', 'by/z'], doubt: [] },
    ],
    [
      "{ glob: 'file:///my%20app/**' }",
      {
        yes: ['file:///my%20app/a'],
        no: ['file:///b'],
        doubt: ['file:///my%20app/%2e%2e/b', 'file:///my%20%61pp/a'],
      },
    ],
    [
      '{ host: { glob: "*.example.com" } }',
      {
        yes: ['https://a.example.com', 'HTTP://A.Example.com.:8080/x'],
        no: ['https://a.example.com.example.org/', 'https://example.org/?a.example.com'],
        doubt: ['a.example.com', 'https://a.example.com@example.org', 'https://a.example.com\\x'],
      },
    ],
    [
      '{ within: [$project, /tmp] }',
      {
        yes: ['/work/app', '/work/app/a', '/tmp/a'],
        no: ['/work/apple', '/work'],
        doubt: ['a', '/work/app/link|/etc/a', 7],
      },
    ],
  ])('%s', (matcher, expected) => {
    const actual: Record<string, unknown[]> = { yes: [], no: [], doubt: [], unsound: [] };
    for (const a of Object.values(expected).flat()) {
      actual[outcomeOf(`mcp_argument/a: ${matcher}`, { arguments: { a } })]!.push(a);
    }
    expect(actual).toEqual({ ...expected, unsound: [] });
  });
});

it.each<[string, unknown, string]>([
  ['a.b', { a: { b: 'x' } }, 'yes'],
  ['a.b', { a: {} }, 'no'],
  ['a.b', { a: 'x' }, 'doubt'],
  ['a.b', { a: [{ b: 'x' }] }, 'doubt'],
  ['a.1', { a: ['y', 'x'] }, 'yes'],
  ['a.*', { a: ['x', 'x'] }, 'yes'],
  ['a.*', { a: ['x', 'y'] }, 'doubt'],
  ['a.*', { a: ['y'] }, 'no'],
  ['a.*', { a: [] }, 'no'],
  ['a.*', { a: { b: 'x' } }, 'doubt'],
  ['a.*.b', { a: [{ b: 'x' }, {}] }, 'doubt'],
  ['a', { a: 'x', A: 'y' }, 'doubt'],
  ['a', { A: 'x' }, 'doubt'],
  ['a', { ...[...'0123456789'], a: 'x' }, 'yes'],
  ['a', { ...[...'0123456789'], a: 'x', A: 'y' }, 'doubt'],
  ['constructor', {}, 'no'],
  ['a', undefined, 'no'],
  ['a', 'x', 'doubt'],
])('the path %s in %j: %s', (path, values, outcome) => {
  expect(outcomeOf(`mcp_argument/${path}: x`, { arguments: values })).toBe(outcome);
});

it.each<[string, Partial<PolicyFacts>, string]>([
  ['not: [mcp_argument/a: x]', { arguments: { a: 1 } }, 'doubt'],
  ['mcp_argument/a: { exists: false }', { method: 'ping' }, 'no'],
  ['mcp_argument/a: x', { method: 'prompts/get', arguments: { a: 'x' } }, 'yes'],
  ['mcp_argument/a: { within: $project }', { project: undefined, arguments: { a: '/a' } }, 'doubt'],
  ['mcp_prompt: review', { prompt: 'review' }, 'yes'],
  ['mcp_prompt: { not: review }', {}, 'no'],
  ['mcp_resource: { host: example.com }', { resource: 'https://example.com/a' }, 'yes'],
  ['mcp_resource: { starts_with: a }', { resource: null }, 'doubt'],
  ['project: { within: /work }', {}, 'yes'],
  ['project: { exists: false }', { project: undefined }, 'yes'],
  ['profile: https://example.com/a', { profiles: ['https://example.com/a'] }, 'yes'],
  ['profile: https://example.com/a', {}, 'no'],
  ['mcp_tool: { glob: m*r, matches: oo }', {}, 'yes'],
])('%s, given %j: %s', (criterion, facts, outcome) => {
  expect(outcomeOf(criterion, facts)).toBe(outcome);
});

describe('the time', () => {
  const berlin = 'timezone: Europe/Berlin';
  // Berlin's clocks skip 02:00 to 03:00 on 29 March 2026, and repeat that hour on 25 October.
  it.each([
    [`time_of_day: { after: '09:00', ${berlin} }`, '2026-03-29T07:00Z', '2026-03-28T07:59Z'],
    [`time_of_day: { after: '02:30', ${berlin} }`, '2026-03-29T01:00Z', '2026-03-29T00:59Z'],
    [`time_of_day: { before: '02:30', ${berlin} }`, '2026-10-25T01:15Z', '2026-10-25T00:45Z'],
    [
      'time_of_day: { after: 10PM, before: 6AM, timezone: UTC }',
      '2026-01-01T05:59Z',
      '2026-01-01T06:00Z',
    ],
    [
      'time_of_day: { after: 12PM, timezone: Asia/Kathmandu }',
      '2026-01-01T06:15Z',
      '2026-01-01T06:14Z',
    ],
    [
      'time_of_day: { after: 9AM, timezone: America/St_Johns }',
      '2026-01-01T12:30Z',
      '2026-01-01T12:29Z',
    ],
    [
      'day_of_week: { is: mon, timezone: Pacific/Auckland }',
      '2026-03-01T11:00Z',
      '2026-03-02T11:00Z',
    ],
    ['day_of_week: { is: fri-mon, timezone: UTC }', '2026-03-01T12:00Z', '2026-03-03T12:00Z'],
    ['day_of_week: [Monday, tue-wed]', '2026-03-03T12:00Z', '2026-03-06T12:00Z'],
    [`date: { after: 2026-07-01, ${berlin} }`, '2026-06-30T22:00Z', '2026-06-30T21:59Z'],
    [`date: { before: 2026-07-01T00:00Z, ${berlin} }`, '2026-06-30T23:59Z', '2026-07-01T00:00Z'],
  ])('%s holds at %s and not at %s', (criterion, ...times) => {
    const outcomes = times.map((time) => outcomeOf(criterion, { time: Date.parse(time) }));
    expect(outcomes).toEqual(['yes', 'no']);
  });
});

it.each([
  ["mcp_argument/a: { matches: '(?=a)' }", 'RE2'],
  ["mcp_argument/a: { glob: '{a' }", 'not a glob'],
  ['mcp_argument/a: { within: src }', 'absolute path'],
  ['mcp_argument/a: { gt: many }', 'number'],
  ['mcp_argument/a: { exists: false, is: b }', '"exists: false" cannot be combined'],
  ['"mcp_argument/a[0]": b', 'with dots'],
  ['time_of_day: { after: 9AM, timezone: Berlin }', 'a time zone'],
  ["time_of_day: { after: '25:00' }", 'a time such as'],
  ['time_of_day: { timezone: UTC }', '"after", "before" or both'],
  ["time_of_day: { before: '00:00' }", 'never matches'],
  ['day_of_week: weekdays', 'mon-fri'],
  ['date: { after: 2026-02-30 }', 'a date'],
  ['date: { after: 2026-03-02, before: 2026-03-01 }', 'never matches'],
])('refuses to load %s', (criterion, message) => {
  expect(parseWithFindings(conditionBlockSchema, parse(`and: [{ ${criterion} }]`))).toMatchObject({
    findings: [{ message: expect.stringContaining(message) }],
  });
});
