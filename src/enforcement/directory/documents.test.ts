import { Ajv2020 } from 'ajv/dist/2020.js';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import {
  configWith,
  expr,
  field,
  link,
  node,
  of,
  prepare,
  test,
  type Exports,
} from '../../../test/support/directory.js';
import { configJsonSchema } from '../../config/json-schema.js';
import {
  evaluatePolicy,
  explainIndeterminateRules,
  isAlwaysDenied,
  possibleDecisions,
} from '../../policy/decide.js';
import { describeRule } from '../../policy/describe.js';
import { UNKNOWN_IDENTITY } from '../../policy/facts.js';
import { withManagedPolicy } from '../../policy/managed.js';

const NO_FACT = 'directory-fact-missing';
const NO_ENTITY = 'directory-entity-missing';

const settings = {
  entities: { User: { file: 'users.json', keys: 'email' } },
  relationships: [{ name: 'Boss', from: 'User', to: 'User', to_key: 'boss' }],
};
const withUsers = (...users: object[]): Exports => ({ settings, files: { 'users.json': users } });
const me = node('me', 'User', 'principalId');
const them = node('them', 'User', 'assetId');
const pair = (email: string, id: unknown) => ({ email, arguments: { id } });
const reports = (more: object = {}) => ({
  asset: 'id',
  nodes: [me, them],
  relationships: [link('them', 'Boss', 'me', more)],
});

describe('a predicate', () => {
  it.each<[unknown, string, object, boolean | string]>([
    ['abc', 'EqualTo', { string: 'ABC' }, false],
    ['abc', 'Contains', { string: 'b' }, true],
    ['abc', 'Contains', { string: 'd' }, false],
    ['abc', 'StartsWith', { string: 'b' }, false],
    ['abc', 'EndsWith', { string: 'bc' }, true],
    ['abc', 'EndsWith', { string: 'b' }, false],
    ['abc', 'RegexEqualTo', { string: 'a.' }, false],
    ['a\nc', 'RegexEqualTo', { string: 'a.*' }, true],
    ['10', 'GreaterThan', { integer: 9 }, true],
    ['1.2E+03', 'EqualTo', { integer: 1200 }, true],
    [9, 'GreaterThan', { integer: 9 }, false],
    [9, 'GreaterThanOrEqual', { integer: 9 }, true],
    [8, 'GreaterThanOrEqualTo', { integer: 9 }, false],
    ['1.50', 'LessThan', { number: 1.5 }, false],
    [-2, 'LessThan', { number: 1.5 }, true],
    ['1.50', 'LessThanOrEqual', { number: '1.50' }, true],
    [2, 'LessThanOrEqualTo', { number: 1.5 }, false],
    ['TRUE', 'EqualTo', { boolean: true }, true],
    ['No', 'EqualTo', { boolean: true }, false],
    ['2026-03-01T23:30:00-05:00', 'EqualTo', { date: '2026-03-01' }, true],
    ['2026-03-02', 'GreaterThan', { date: '2026-03-01' }, true],
    ['2026-03-01T10:00:00.000+0100', 'EqualTo', { dateTime: '2026-03-01T09:00:00Z' }, true],
    ['2026-03-01T10:00:00Z', 'LessThan', { dateTime: '2026-03-01T10:00:00+01:00' }, false],
    ['1970-01-01T00:00:01Z', 'GreaterThan', field('time.now'), true],
    [['ab', 'c'], 'Contains', { string: 'c' }, true],
    [['ab', 'c'], 'Contains', { string: 'a' }, false],
    [[], 'Contains', { string: 'a' }, false],
    [['ab', 'ac'], 'StartsWith', { string: 'a' }, true],
    [['ab', 'c'], 'StartsWith', { string: 'a' }, 'directory-ok'],
    [['ab', null], 'Contains', { string: 'a' }, NO_FACT],
    [undefined, 'EqualTo', { string: 'a' }, NO_FACT],
    [null, 'RegexEqualTo', { string: '.*' }, NO_FACT],
    ['', 'EqualTo', { boolean: false }, NO_FACT],
    ['maybe', 'EqualTo', { boolean: false }, NO_FACT],
    ['1,5', 'LessThan', { number: 2 }, NO_FACT],
    ['9007199254740993', 'GreaterThan', { integer: 1 }, NO_FACT],
    ['b', 'GreaterThan', { string: 'a' }, NO_FACT],
    ['01/02/2026', 'LessThan', { date: '2027-01-01' }, NO_FACT],
    ['2026-02-30', 'LessThan', { date: '2027-01-01' }, NO_FACT],
    ['2026-03-01 09:00:00', 'LessThan', field('time.now'), NO_FACT],
  ])('finds that %j %s %j is %s', async (value, op, rhs, expected) => {
    const exports = withUsers({ id: 'a', email: null, boss: null, value });
    const condition = test(of('me', 'value'), op, rhs);
    const { evaluate } = await prepare({ nodes: [me], condition }, exports);
    expect(evaluate({ email: 'a' })).toBe(expected);
  });

  it.each(
    Object.entries({ Year: 2027, Month: 1, Day: 1, DayOfWeek: 5, Hour: 5, Minute: 14, Second: 9 }),
  )("reads the %s off a zone's clocks", async (part, integer) => {
    const lhs = expr(expr(field('time.now'), 'ToTimezone', 'Asia/Kathmandu'), 'GetField', part);
    const { evaluate } = await prepare({ condition: test(lhs, 'EqualTo', { integer }) });
    expect(evaluate({ time: Date.parse('2026-12-31T23:29:09Z') })).toBe(true);
    expect(evaluate({ time: Date.parse('2025-06-11T10:00:00Z') })).toBe(false);
  });

  it('compares two nodes, by the names that "attributes" gives', async () => {
    const entities = { User: { file: 'users.csv', attributes: { 'a-uuid': 'site' } } };
    const files = { 'users.csv': 'id,site\na,north\nb,north\nc,south\nd,NULL\n' };
    const condition = test(of('me', 'a-uuid'), 'EqualTo', of('them', 'site'));
    const document = { asset: 'id', nodes: [me, them], condition };
    const { evaluate } = await prepare(document, { settings: { entities }, files });
    expect(['b', 'c', 'd'].map((id) => evaluate(pair('a', id)))).toEqual([true, false, NO_FACT]);
  });

  it('keeps a missing value in doubt under its own "not", unless the rest decides', async () => {
    const [missing, wrong] = ['title', 'id'].map((name) =>
      test(of('me', name), 'EqualTo', { string: 'x' }),
    );
    const exports = withUsers({ id: 'a', email: null, boss: null });
    const evaluate = async (condition: object) =>
      (await prepare({ nodes: [me], condition }, exports)).evaluate({ email: 'a' });
    expect(await evaluate({ not: missing })).toBe(NO_FACT);
    expect(await evaluate({ not: [wrong, missing] })).toBe(NO_FACT);
    expect(await evaluate({ not: { and: [missing, wrong] } })).toBe(true);
  });
});

describe('a call', () => {
  const exports = withUsers(
    { id: 'a', email: 'Lead@Example.com' },
    { id: 'b', boss: 'a', email: 'shared@example.com' },
    { id: 7, boss: 'a', email: 'shared@example.com' },
    { id: 'c' },
  );

  it.each<[unknown, boolean | string]>([
    [{ id: 'b' }, true],
    [{ id: 7 }, true],
    [{ id: ['b', '7'] }, true],
    [{ id: 'b', more: [{ id: 7 }] }, true],
    [{ more: [{ id: 'c' }] }, false],
    [{ id: ['b', 'c'] }, 'directory-ok'],
    [{ id: 'b', more: [{ id: 'c' }] }, 'directory-ok'],
    [{ id: 'b', ID: 'c' }, 'directory-ok'],
    [{ id: ['b', 'nobody'] }, NO_ENTITY],
    [{ id: 'B' }, NO_ENTITY],
    [{ id: 'shared@example.com' }, NO_ENTITY],
    [{ id: 'b', more: [{ id: 7 }, {}] }, NO_FACT],
    [{ id: [] }, NO_FACT],
    [{ id: { $ne: null } }, NO_FACT],
    [{ id: 2 ** 60 }, NO_FACT],
    [{}, NO_FACT],
    [undefined, NO_FACT],
  ])('with the arguments %j is %s', async (values, expected) => {
    const { evaluate } = await prepare({ ...reports(), asset: ['id', 'more.*.id'] }, exports);
    expect(evaluate({ email: 'lead@example.COM', arguments: values })).toBe(expected);
  });

  it('takes the principal from the part of the identity that the snippet names', async () => {
    const identity = { email: 'x@example.com', user: 'c', groups: [], claims: { hr: { id: 'a' } } };
    const evaluate = async (principal: string) =>
      (await prepare({ ...reports(), principal }, exports)).evaluate({
        ...pair('', 'b'),
        identity,
      });
    const results = await Promise.all(['claim/hr.id', 'user', 'email', 'claim/no'].map(evaluate));
    expect(results).toEqual([true, false, NO_ENTITY, NO_ENTITY]);
  });

  it('is in doubt without a directory, and the refusal can say why', async () => {
    const { evaluate, denying, factsOf } = await prepare(reports(), exports);
    const call = { ...pair('a', 'b'), directory: { problem: 'It is gone.' } };
    expect(evaluate(call)).toBe('directory-unavailable');
    expect(evaluate({ ...call, directory: undefined })).toBe('directory-unavailable');
    expect(explainIndeterminateRules(denying, factsOf(call))).toEqual([
      'The directory cannot be used. It is gone.',
    ]);
  });

  it("says why a managed rule is in doubt, by the administrator's name for the server", async () => {
    const { factsOf } = await prepare(reports(), exports);
    const policyOf = (sections: object) => configWith(sections).config.servers.get('up')!.policy;
    const own = policyOf({ policy: { default: 'allow' } });
    const policy = policyOf({
      directory: settings,
      snippets: { it: reports() },
      policy: { default: 'allow', deny: { and: [{ mcp_server: 'crm' }, { snippet: 'it' }] } },
    });
    const facts = factsOf({ ...pair('a', 'b'), directory: { problem: 'It is gone.' } });
    const doubtsOn = (server: string) =>
      explainIndeterminateRules(withManagedPolicy(own, { policy, server }), facts);
    expect(doubtsOn('crm')).toEqual(['The directory cannot be used. It is gone.']);
    expect(doubtsOn('other')).toEqual([]);
  });

  it('does not search the directory for a rule on another tool, to explain a refusal', async () => {
    const { factsOf } = await prepare(reports(), exports);
    const { policy } = configWith({
      directory: settings,
      snippets: { it: reports() },
      policy: { allow: { and: [{ mcp_tool: 'other' }, { snippet: 'it' }] } },
    }).config.servers.get('up')!;
    const entities = new Map();
    const lookUp = vi.spyOn(entities, 'has');
    const directory = { digest: '', entities, relationships: new Map() };
    expect(explainIndeterminateRules(policy, factsOf({ ...pair('a', 'b'), directory }))).toEqual(
      [],
    );
    expect(lookUp).not.toHaveBeenCalled();
  });

  it('has no asset if it is a handshake, and a missing one if it reads a resource', async () => {
    const { denying, evaluate, factsOf } = await prepare(reports(), exports);
    expect(evaluatePolicy(denying, factsOf({ method: 'initialize' })).decision).toBe('allow');
    expect(evaluate({ email: 'a', method: 'resources/read', tool: undefined })).toBe(NO_FACT);
  });

  it('could be decided either way while the user is not known', async () => {
    const { allowing, factsOf } = await prepare(reports(), exports);
    const facts = factsOf({ ...pair('', 'b'), identity: UNKNOWN_IDENTITY });
    expect(possibleDecisions(allowing, facts)).toEqual(['allow', 'deny']);
    expect(evaluatePolicy(allowing, facts).decision).toBe('deny');
  });

  it('is always denied only if no asset and no time could allow it', async () => {
    const isHidden = async (document: object, email: string) => {
      const { allowing, factsOf } = await prepare(document, exports);
      return isAlwaysDenied(allowing, factsOf({ email }));
    };
    const isBoss = { ...reports(), asset: undefined, nodes: [me, node('them', 'User')] };
    const later = {
      ...isBoss,
      condition: test(field('time.now'), 'GreaterThan', { date: '2030-01-01' }),
    };
    expect(await isHidden(reports(), 'a')).toBe(false);
    expect(await isHidden(reports(), 'nobody')).toBe(true);
    expect(await isHidden(later, 'a')).toBe(false);
    expect(await isHidden(later, 'c')).toBe(true);
  });
});

describe('a relationship', () => {
  it('is in doubt where a chain leads to a missing or ambiguous entity', async () => {
    const exports = withUsers(
      { id: 'a', email: 'twin' },
      { id: 'b', email: 'twin' },
      { id: 'c', boss: 'gone' },
      { id: 'd', boss: 'twin' },
      { id: 'e', boss: 'b' },
    );
    const { evaluate } = await prepare(reports({ transitive: true }), exports);
    expect(['c', 'd', 'e'].map((id) => evaluate(pair('a', id)))).toEqual([
      NO_ENTITY,
      NO_ENTITY,
      false,
    ]);

    const hasBoss = {
      nodes: [me, node('boss', 'User')],
      relationships: [link('me', 'Boss', 'boss')],
    };
    const direct = await prepare(hasBoss, exports);
    expect(['c', 'e', 'a'].map((email) => direct.evaluate({ email }))).toEqual([
      NO_ENTITY,
      true,
      false,
    ]);
  });

  it('gives up a search that would take too long', async () => {
    const users = Array.from({ length: 100 }, (_, id) => ({ id, email: null, boss: null }));
    const nodes = ['a', 'b', 'c', 'd', 'e'].map((name) => node(name, 'User'));
    const condition = test(of('e', 'id'), 'EqualTo', { integer: -1 });
    const { evaluate } = await prepare({ nodes, condition }, withUsers(...users));
    expect(evaluate()).toBe('directory-too-much-work');
  });

  it('agrees with trying every combination, on graphs with cycles', async () => {
    const IDS = [0, 1, 2, 3, 4];
    const NAMES = ['me', 'x', 'y'];
    const edge = fc.record({
      ends: fc.shuffledSubarray([0, 1, 2], { minLength: 2, maxLength: 2 }),
      transitive: fc.boolean(),
      undirected: fc.boolean(),
    });
    const bosses = fc.array(fc.subarray(IDS, { maxLength: 2 }), { minLength: 5, maxLength: 5 });

    const property = fc.asyncProperty(
      bosses,
      fc.array(edge, { maxLength: 3 }),
      async (up, edges) => {
        const leads = (from: number, to: number, { transitive, undirected }: (typeof edges)[0]) => {
          const isNext = (a: number, b: number) =>
            up[a]!.includes(b) || (undirected && up[b]!.includes(a));
          let reached = IDS.filter((id) => isNext(from, id));
          for (let hops = 0; transitive && hops < IDS.length; hops += 1) {
            reached = IDS.filter((id) => reached.some((near) => near === id || isNext(near, id)));
          }
          return reached.includes(to) && !(undirected && from === to);
        };
        const holds = (...chosen: number[]) =>
          edges.every((each) => leads(chosen[each.ends[0]!]!, chosen[each.ends[1]!]!, each));
        const document = {
          nodes: [me, node('x', 'User'), node('y', 'User')],
          relationships: edges.map(({ ends: [from = 0, to = 0], ...more }) =>
            link(NAMES[from]!, 'Boss', NAMES[to]!, more),
          ),
          condition: test(of('y', 'id'), 'GreaterThan', of('x', 'id')),
        };
        const users = IDS.map((id) => ({ id, email: null, boss: up[id] }));
        const { evaluate } = await prepare(document, withUsers(...users));
        expect(IDS.map((id) => evaluate({ email: String(id) }))).toEqual(
          IDS.map((id) => IDS.some((x) => IDS.some((y) => y > x && holds(id, x, y)))),
        );
      },
    );
    await fc.assert(property, { numRuns: 60 });
  });
});

describe('a config', () => {
  const isNamed = test(of('me', 'id'), 'EqualTo', { string: 'a' });
  const withSnippet = (snippet: object) => ({ directory: settings, snippets: { it: snippet } });
  const withTest = (...parts: Parameters<typeof test>) =>
    withSnippet({ condition: test(...parts) });

  it.each<[object, string]>([
    [
      { snippets: { it: { nodes: [me] } } },
      'snippets.it.nodes: Nodes are looked up in a directory',
    ],
    [withSnippet({ nodes: [node('me', 'Usr')] }), 'no such entity. Did you mean "User"?'],
    [withSnippet({ ...reports(), relationships: [link('me', 'boss', 'them')] }), 'mean "Boss"?'],
    [withSnippet({ ...reports(), nodes: [them] }), 'There is no node "me".'],
    [withSnippet({ nodes: [node('you', 'User')], condition: isNamed }), 'There is no node "me".'],
    [withSnippet({ nodes: [me, me] }), 'An earlier node has the same name.'],
    [withSnippet({ nodes: [them] }), 'Say which argument holds the assetId'],
    [withSnippet({ nodes: [me], asset: 'id' }), 'but no node uses it.'],
    [withSnippet({ nodes: [] }), 'This snippet is empty.'],
    [withSnippet({ nodes: [me], condition: { and: [] } }), 'This is empty.'],
    [withSnippet({ nodes: [me], condition: { ...isNamed, not: isNamed } }), 'exactly one of'],
    [withSnippet({ versions: { 2: { nodes: [me], version: 3 } } }), 'differs from the number'],
    [withTest(field('action'), 'EqualsTo', { string: 'a' }), 'Did you mean "EqualTo"?'],
    [withTest(field('action'), 'RegexEqualTo', { string: '(?=a)' }), 'not an RE2 expression'],
    [withTest(field('time.now'), 'LessThan', { dateTime: '2026-01-01T09:00' }), 'Expected a time'],
    [
      withTest(expr(field('time.now'), 'ToTimezone', 'Mars'), 'EqualTo', { integer: 1 }),
      'time zone',
    ],
    [{ directory: { entities: { User: 'users.xlsx' } } }, 'ends in .csv'],
    [{ directory: { ...settings, entities: { Team: 'a.csv' } } }, 'There is no such entity.'],
    [
      {
        directory: {
          entities: { User: 'users.csv', Case: 'cases.csv' },
          relationships: [{ name: 'Owner', from: 'Case', to: 'User', to_key: 'owner' }],
        },
        snippets: {
          it: { nodes: [me, node('case', 'Case')], relationships: [link('me', 'Owner', 'case')] },
        },
      },
      'This never holds, as the relationship leads from Case to User.',
    ],
  ])('is refused, with its fault named (%#)', (sections, message) => {
    expect(() => configWith(sections)).toThrow(message);
  });

  const versioned = {
    directory: settings,
    snippets: {
      alone: { ...reports({ transitive: true }), version: 3 },
      mixed: {
        versions: {
          1: { and: [{ groups: 'leads' }] },
          2: { description: 'you are listed', nodes: [me], condition: { not: isNamed } },
        },
      },
    },
    identity: { email: 'dev@example.com' },
    policy: ['alone', 'mixed', 'mixed@1'].map((snippet) => ({ allow: { and: [{ snippet }] } })),
  };

  it('numbers documents like other snippets, and puts them into words', () => {
    expect(configWith(versioned).rules().map(describeRule)).toEqual([
      'Allow when the snippet alone@3 holds (the directory has the User me (the principal), ' +
        'the User them (the asset), where them -Boss…-> me).',
      'Allow when the snippet mixed@2 holds (you are listed).',
      'Allow when the snippet mixed@1 holds.',
    ]);
  });

  it('is described by the JSON Schema', () => {
    const ajv = new Ajv2020({ strict: false, validateFormats: false });
    const accepts = (config: object) => ajv.validate(schema, JSON.parse(JSON.stringify(config)));
    const schema = configJsonSchema();
    const hour = expr(expr(field('time.now'), 'ToTimezone', 'UTC'), 'GetField', 'Hour');
    expect(accepts(versioned)).toBe(true);
    expect(accepts(withTest(hour, 'LessThan', { integer: 9 }))).toBe(true);
    expect(accepts(withTest(hour, 'Below', { integer: 9 }))).toBe(false);
    expect(accepts(withSnippet({ nodes: [{ nodeName: 'me' }] }))).toBe(false);
    expect(accepts({ directory: { entities: { User: { path: 'a.csv' } } } })).toBe(false);
  });
});
