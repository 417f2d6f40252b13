/** The compiled engine against an evaluator that reads the written rules afresh for each call. */
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { compilePolicy } from './compile.js';
import { decide, isAlwaysDenied, type Facts, type Verdict } from './decide.js';
import { policySchema, readPolicy } from './schema.js';

type Matcher = string | Record<string, string | string[]>;
type Entry = Record<string, unknown>;
type Result = [matched: boolean, reasons: string[]];

const KINDS = ['deny', 'ask', 'allow'] as const;
const OPERATORS = ['and', 'or', 'not', 'nor'];

const word = fc.constantFrom('a', 'b', 'ab', 'ba', 'A', 'a@b');
const words = fc.array(word, { maxLength: 3 });
const method = fc.constantFrom('tools/call', 'tools/call', 'ping', 'notifications/a', 'a');

function someOf(fields: Record<string, fc.Arbitrary<unknown>>): fc.Arbitrary<Entry> {
  return fc
    .tuple(fc.record(fields), fc.subarray(Object.keys(fields), { minLength: 1, maxLength: 2 }))
    .map(([all, keys]) => Object.fromEntries(keys.map((key) => [key, all[key]])));
}

const affixes = { contains: word, starts_with: word, ends_with: word };
const text = fc.oneof(word, someOf({ is: word, not: word, in: words, not_in: words, ...affixes }));
const list = fc.oneof(word, someOf({ has: word, is: word, exclude: word }));

const criterion = fc.oneof(
  ...['mcp_tool', 'mcp_server', 'agent', 'email', 'domain', 'user'].map((key) =>
    fc.record({ [key]: text }),
  ),
  ...['groups', 'claim/team'].map((key) => fc.record({ [key]: list })),
  fc.record({ mcp_method: method }),
  fc.constantFrom({ accept: true }, { reject: true }, { authenticated_user: true }),
);

function blockOf(depth: number, minLength: number): fc.Arbitrary<Entry> {
  const term = depth === 0 ? criterion : fc.oneof(criterion, criterion, blockOf(depth - 1, 1));
  const terms = fc.array(term, { minLength, maxLength: 3 });
  const group = fc.tuple(fc.constantFrom(...OPERATORS), terms);
  return fc.array(group, { minLength: 1, maxLength: 2 }).map(Object.fromEntries);
}

const rule = fc
  .array(fc.tuple(fc.constantFrom(...KINDS), blockOf(2, 0)), { minLength: 1, maxLength: 2 })
  .map((blocks): Entry => Object.fromEntries(blocks));

const policy = fc.record(
  { default: fc.constantFrom(...KINDS), rules: fc.array(rule, { maxLength: 2 }) },
  { requiredKeys: ['rules'] },
);

const person = fc.record(
  {
    email: fc.constantFrom('a@b', 'b@ab'),
    user: word,
    groups: words,
    claims: fc.record({ team: fc.oneof(word, words) }, { requiredKeys: [] }),
  },
  { requiredKeys: ['groups', 'claims'] },
);

const facts: fc.Arbitrary<Facts> = fc.record({
  server: word,
  method,
  isNotification: fc.boolean(),
  tool: word,
  agent: word,
  identity: fc.oneof(person, person, fc.constant({ groups: [], claims: {} })),
});

function matchesText(matcher: Matcher, value: string | undefined): boolean {
  if (value === undefined || typeof matcher === 'string') {
    return value === matcher;
  }
  return Object.entries(matcher).every(([operator, operand]) => {
    const outcomes: Record<string, boolean> = {
      is: value === operand,
      not: value !== operand,
      in: operand.includes(value),
      not_in: !operand.includes(value),
      contains: new RegExp(`${operand}`).test(value),
      starts_with: new RegExp(`^${operand}`).test(value),
      ends_with: new RegExp(`${operand}$`).test(value),
    };
    return outcomes[operator];
  });
}

function matchesList(matcher: Matcher, values: readonly unknown[]): boolean {
  const operators = typeof matcher === 'string' ? { has: matcher } : matcher;
  return Object.entries(operators).every(([operator, operand]) => {
    const hits = values.filter((value) => value === operand).length;
    return { has: hits > 0, is: hits === 1 && values.length === 1, exclude: hits === 0 }[operator];
  });
}

function evaluateCriterion(key: string, matcher: Matcher, call: Facts): Result {
  const { email, user, groups, claims } = call.identity;
  const isKnown = Boolean(email || user || groups.length > 0 || 'team' in claims);
  const plain = (code: string, matched: boolean): Result => [
    matched,
    [`${code}-${matched ? 'ok' : 'unauthorized'}`],
  ];
  const personal = (code: string, matched: boolean): Result =>
    matched || isKnown ? plain(code, matched) : [false, ['user-unauthenticated']];
  const results: Record<string, () => Result> = {
    accept: () => [true, ['accept']],
    reject: () => [false, ['reject']],
    mcp_tool: () =>
      call.method === 'tools/call'
        ? plain('mcp-tool', matchesText(matcher, call.tool))
        : [false, ['mcp-not-a-tool-call']],
    mcp_server: () => plain('mcp-server', matchesText(matcher, call.server)),
    mcp_method: () => plain('mcp-method', matchesText(matcher, call.method)),
    agent: () => plain('agent', matchesText(matcher, call.agent)),
    email: () => personal('email', matchesText(matcher, email ?? '')),
    domain: () => personal('domain', matchesText(matcher, email?.split('@')[1])),
    user: () => personal('user', matchesText(matcher, user)),
    groups: () => personal('groups', isKnown && matchesList(matcher, groups)),
    'claim/team': () => personal('claim', matchesList(matcher, [claims.team ?? []].flat())),
    authenticated_user: () => personal('user', Boolean(email || user)),
  };
  return results[key]!();
}

function merge(results: Result[], quantifier: 'every' | 'some'): Result {
  const matched = results[quantifier](([result]) => result);
  return [matched, results.flatMap(([result, reasons]) => (result === matched ? reasons : []))];
}

function evaluate(entry: Entry, call: Facts): Result {
  const results = Object.entries(entry).flatMap(([key, value]): Result[] => {
    if (!OPERATORS.includes(key)) {
      return [evaluateCriterion(key, value as Matcher, call)];
    }
    const parts = (value as Entry[]).map((term): Result => {
      const [matched, reasons] = evaluate(term, call);
      return [key.startsWith('n') ? !matched : matched, reasons];
    });
    return parts.length === 0 ? [] : [merge(parts, key.endsWith('or') ? 'some' : 'every')];
  });
  return merge(results, 'some');
}

function naiveVerdict(rules: [string, Entry][], fallback: Verdict['decision'], call: Facts) {
  const resultsOf = (kind: string) =>
    rules
      .filter(([, written]) => kind in written)
      .map(([name, written]) => ({ name, result: evaluate(written[kind] as Entry, call) }));
  const reasonsOf = (results: { result: Result }[]) =>
    [...new Set(results.flatMap(({ result }) => result[1]))].sort();
  const hitsOf = (kind: string) => resultsOf(kind).filter(({ result }) => result[0]);

  const decision = KINDS.find((kind) => hitsOf(kind).length > 0);
  const isFree = call.method === 'ping' || (call.method.includes('ons/') && call.isNotification);
  if (isFree && decision !== 'deny') {
    return { decision: 'allow', rules: [], reasons: ['housekeeping'] };
  }
  if (decision) {
    const hits = hitsOf(decision);
    return { decision, rules: hits.map(({ name }) => name), reasons: reasonsOf(hits) };
  }
  const why = fallback === 'allow' ? [] : reasonsOf(resultsOf('allow'));
  return { decision: fallback, rules: [], reasons: [`default-${fallback}`, ...why] };
}

it('decides, names rules and gives reasons as a naive evaluator does', () => {
  const calls = fc.array(facts, { minLength: 8, maxLength: 8 });
  const property = fc.property(policy, policy, calls, (global, own, someCalls) => {
    const base = compilePolicy(readPolicy(policySchema.parse(global), ['global']));
    const compiled = compilePolicy(readPolicy(policySchema.parse(own), ['own']), base);
    const rules = Object.entries({ global, own }).flatMap(([place, written]) =>
      written.rules.map((entry, index): [string, Entry] => [`${place}.rules[${index}]`, entry]),
    );
    for (const call of someCalls) {
      const expected = naiveVerdict(rules, own.default ?? global.default ?? 'deny', call);
      expect(decide(compiled, call)).toEqual(expected);
      expect(isAlwaysDenied(compiled, call)).toBe(expected.decision === 'deny');
    }
  });
  fc.assert(property, { seed: 7411, numRuns: 1000 });
});
