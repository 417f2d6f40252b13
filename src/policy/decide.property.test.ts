/** The compiled engine against an evaluator that reads the written rules afresh for each call. */
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { compilePolicy, type Policy } from './compile.js';
import { evaluatePolicy, isAlwaysDenied, type PolicyDecision } from './decide.js';
import type { PolicyFacts } from './facts.js';
import { policySchema, toUncompiledPolicy } from './schema.js';
import { SnippetResolver, snippetsSchema } from './snippets.js';

type Matcher = string | Record<string, string | string[]>;
type Entry = Record<string, unknown>;
type Written = { default?: PolicyDecision['decision']; mode?: string; rules: Entry[] };
/** The two versions of the one snippet. */
type Versions = { 1: Entry; 2: Entry };
type Result = [matched: boolean, reasons: string[]];

const KINDS = ['deny', 'ask', 'allow'] as const;
const ODD = Symbol('odd');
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

const onValue = fc.oneof(
  word,
  someOf({ not: word, starts_with: word, gt: fc.nat(2) }),
  fc.record({ exists: fc.boolean() }),
);
const onArgument = fc.oneof(
  ...['a', 'a.b', 'a.*', 'a.*.b'].map((path) => fc.record({ [`mcp_argument/${path}`]: onValue })),
);
const reference = fc.record({ snippet: fc.constantFrom('s', 's@1', 's@2') });

const scalar = fc.oneof(word, word, fc.nat(3), fc.constant(null));
const item = fc.oneof(scalar, fc.record({ b: scalar }, { requiredKeys: [] }));
const values = fc.record(
  { a: fc.oneof(item, fc.array(item, { maxLength: 3 })) },
  { requiredKeys: [] },
);

const criterion = fc.oneof(
  { arbitrary: onArgument, weight: 5 },
  ...['mcp_tool', 'mcp_server', 'agent', 'email', 'domain', 'user'].map((key) =>
    fc.record({ [key]: text }),
  ),
  ...['groups', 'claim/team'].map((key) => fc.record({ [key]: list })),
  fc.record({ mcp_method: method }),
  fc.constantFrom({ accept: true }, { reject: true }, { authenticated_user: true }),
);

function blockOf(depth: number, minLength: number, leaf: fc.Arbitrary<Entry>): fc.Arbitrary<Entry> {
  const term = depth === 0 ? leaf : fc.oneof(leaf, leaf, blockOf(depth - 1, 1, leaf));
  const terms = fc.array(term, { minLength, maxLength: 3 });
  const group = fc.tuple(fc.constantFrom(...OPERATORS), terms);
  return fc.array(group, { minLength: 1, maxLength: 2 }).map(Object.fromEntries);
}

const versions = fc.record({ 1: blockOf(1, 1, criterion), 2: blockOf(1, 1, criterion) });
const condition = blockOf(2, 0, fc.oneof({ arbitrary: criterion, weight: 5 }, reference));

const rule = fc
  .array(fc.tuple(fc.constantFrom(...KINDS), condition), { minLength: 1, maxLength: 2 })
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

const facts: fc.Arbitrary<PolicyFacts> = fc.record({
  server: word,
  method,
  isNotification: fc.boolean(),
  tool: word,
  arguments: values,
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

/** The values at a path, with `ODD` for each place where the shape is another. */
function valuesAt(value: unknown, [step, ...rest]: string[]): unknown[] {
  if (step === undefined || value === undefined) {
    return [value];
  }
  if (step === '*' && Array.isArray(value)) {
    return value.length > 0 ? value.flatMap((each) => valuesAt(each, rest)) : [undefined];
  }
  const isObject = step !== '*' && typeof value === 'object' && value && !Array.isArray(value);
  return isObject ? valuesAt((value as Entry)[step], rest) : [ODD];
}

/** `refuses` is whether a match would count against the call. */
function matchesValue(matcher: Matcher, value: unknown, refuses: boolean): boolean {
  const operators: Entry = typeof matcher === 'string' ? { is: matcher } : matcher;
  if (value === ODD) {
    return refuses;
  }
  if ('exists' in operators || value === undefined) {
    return operators.exists === (value !== undefined);
  }
  return Object.entries(operators).every(([operator, operand]) => {
    if (typeof value !== typeof operand) {
      return refuses;
    }
    return operator === 'gt'
      ? Number(value) > Number(operand)
      : matchesText({ [operator]: String(operand) }, String(value));
  });
}

function evaluateArgument(key: string, test: Matcher, call: PolicyFacts, refuses: boolean): Result {
  const found = valuesAt(call.arguments, key.slice('mcp_argument/'.length).split('.'));
  const matched =
    call.method === 'tools/call' &&
    found[refuses ? 'some' : 'every']((value) => matchesValue(test, value, refuses));
  return [matched, [matched ? 'mcp-argument-ok' : 'mcp-argument-unauthorized']];
}

/** Case does not matter in an address. The names of the operators are in lower case already. */
function lowerCased(matcher: Matcher): Matcher {
  return JSON.parse(JSON.stringify(matcher).toLowerCase());
}

function evaluateCriterion(key: string, matcher: Matcher, call: PolicyFacts): Result {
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
    email: () => personal('email', matchesText(lowerCased(matcher), email ?? '')),
    domain: () => personal('domain', matchesText(lowerCased(matcher), email?.split('@')[1])),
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

function evaluate(entry: Entry, call: PolicyFacts, snippet: Versions, refuses: boolean): Result {
  const results = Object.entries(entry).flatMap(([key, value]): Result[] => {
    if (key === 'snippet') {
      return [evaluate(snippet[value === 's@1' ? 1 : 2], call, snippet, refuses)];
    }
    if (key.startsWith('mcp_argument/')) {
      return [evaluateArgument(key, value as Matcher, call, refuses)];
    }
    if (!OPERATORS.includes(key)) {
      return [evaluateCriterion(key, value as Matcher, call)];
    }
    const parts = (value as Entry[]).map((term): Result => {
      const [matched, reasons] = evaluate(term, call, snippet, refuses !== key.startsWith('n'));
      return [key.startsWith('n') ? !matched : matched, reasons];
    });
    return parts.length === 0 ? [] : [merge(parts, key.endsWith('or') ? 'some' : 'every')];
  });
  return merge(results, 'some');
}

function naiveDecision(
  rules: [string, Entry][],
  fallback: PolicyDecision['decision'],
  call: PolicyFacts,
  snippet: Versions,
) {
  const resultsOf = (kind: string) =>
    rules
      .filter(([, written]) => kind in written)
      .map(([name, written]) => ({
        name,
        result: evaluate(written[kind] as Entry, call, snippet, kind !== 'allow'),
      }));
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

function compile(global: Written, own: Written, snippet: Versions): Policy {
  const linker = new SnippetResolver(snippetsSchema.parse({ s: { versions: snippet } }));
  const read = (written: Written, place: string) =>
    linker.link(toUncompiledPolicy(policySchema.parse(written), [place]));
  return compilePolicy(read(own, 'own'), compilePolicy(read(global, 'global')));
}

const calls = fc.array(facts, { minLength: 8, maxLength: 8 });
const RUNS = { seed: 7411, numRuns: 400 };

it('decides, names rules and gives reasons as a naive evaluator does', () => {
  const property = fc.property(policy, policy, versions, calls, (global, own, snippet, batch) => {
    const compiled = compile(global, own, snippet);
    const rules = Object.entries({ global, own }).flatMap(([place, written]) =>
      written.rules.map((entry, index): [string, Entry] => [`${place}.rules[${index}]`, entry]),
    );
    const fallback = own.default ?? global.default ?? 'deny';
    for (const call of batch) {
      const expected = naiveDecision(rules, fallback, call, snippet);
      expect(evaluatePolicy(compiled, call)).toEqual(expected);
      if (!JSON.stringify([rules, snippet]).includes('mcp_argument')) {
        expect(isAlwaysDenied(compiled, call)).toBe(expected.decision === 'deny');
      }
    }
  });
  fc.assert(property, { ...RUNS, numRuns: 1000 });
});

it('hides only a tool that is denied whatever its arguments', () => {
  let hidden = 0;
  const property = fc.property(policy, policy, versions, calls, (global, own, snippet, batch) => {
    const compiled = compile(global, own, snippet);
    const toolCalls = batch.map((call) => ({ ...call, method: 'tools/call' }));
    for (const call of toolCalls.filter((each) => isAlwaysDenied(compiled, each))) {
      hidden += 1;
      for (const other of [...toolCalls.map((each) => each.arguments), undefined, null, 'a']) {
        expect(evaluatePolicy(compiled, { ...call, arguments: other }).decision).toBe('deny');
      }
    }
  });
  fc.assert(property, RUNS);
  expect(hidden).toBeGreaterThan(RUNS.numRuns);
});

it('decides the same with simulated rules added, and says what they would have done', () => {
  let differences = 0;
  const cases = fc.record({
    global: policy,
    own: policy,
    snippet: versions,
    added: rule,
    place: fc.constantFrom('global' as const, 'own' as const),
    batch: calls,
  });
  const property = fc.property(cases, ({ snippet, added, place, batch, ...written }) => {
    const adding = (...extra: Entry[]): Policy => {
      const rules = [...written[place].rules, ...extra];
      const { global, own } = { ...written, [place]: { ...written[place], rules } };
      return compile(global, own, snippet);
    };
    const without = adding();
    const withSimulated = adding({ ...added, mode: 'simulated' });
    const enforced = adding(added);
    for (const call of batch) {
      const { simulated, ...result } = evaluatePolicy(withSimulated, call);
      expect(result).toEqual(evaluatePolicy(without, call));
      expect(isAlwaysDenied(withSimulated, call)).toBe(isAlwaysDenied(without, call));
      const { decision, rules } = evaluatePolicy(enforced, call);
      expect(simulated ?? result).toMatchObject({ decision, rules });
      differences += Number(decision !== result.decision);
    }
  });
  fc.assert(property, RUNS);
  expect(differences).toBeGreaterThan(RUNS.numRuns / 4);
});

it("enforces nothing of a simulated policy, and keeps the global one under a server's", () => {
  const none = { rules: [] };
  const property = fc.property(policy, policy, versions, facts, (global, own, snippet, call) => {
    const trial = compile(global, { ...own, mode: 'simulated' }, snippet);
    const { simulated, ...result } = evaluatePolicy(trial, call);
    expect(result).toEqual(evaluatePolicy(compile(global, none, snippet), call));
    expect((simulated ?? result).decision).toBe(
      evaluatePolicy(compile(global, own, snippet), call).decision,
    );

    const open = evaluatePolicy(compile({ ...global, mode: 'simulated' }, none, snippet), call);
    expect(open).toMatchObject({ decision: 'allow', rules: [] });
    expect((open.simulated ?? open).decision).toBe(
      evaluatePolicy(compile(global, none, snippet), call).decision,
    );
  });
  fc.assert(property, RUNS);
});
