import { describe, expect, it } from 'vitest';
import { configWith } from '../../../test/support/directory.js';
import { userFromClaims, type OpenIdClaims } from '../../credentials/identity/claims.js';
import { evaluatePolicy, explainIndeterminateRules } from '../decide.js';
import type { PolicyIdentity } from '../facts.js';

const SETTINGS = { user_claim: 'sub', groups_claim: 'groups', assume_email_verified: true };
const CALL = { server: 'up', method: 'tools/call', tool: 'look', agent: 'coder' };

const policyOf = (policy: object) => configWith({ policy }).config.servers.get('up')!.policy;
const BOB: PolicyIdentity = { user: 'bob', groups: [], claims: {} };
const written = (email?: string): PolicyIdentity => ({ ...BOB, email });
const signedIn = (claims: OpenIdClaims, settings: object = {}): PolicyIdentity =>
  userFromClaims({ sub: 'bob', ...claims }, {}, { ...SETTINGS, ...settings });

/** Tries a criterion under `allow` and under `deny`, plain and negated. In doubt, all four refuse. */
function evaluate(criterion: object, identity: PolicyIdentity): boolean | string {
  const decisions = [
    { allow: { and: [criterion] } },
    { default: 'allow', deny: { not: [criterion] } },
    { allow: { not: [criterion] } },
    { default: 'allow', deny: { and: [criterion] } },
  ].map((policy) => evaluatePolicy(policyOf(policy), { ...CALL, identity }).decision);
  const outcomes: Record<string, boolean | string> = {
    'allow allow deny deny': true,
    'deny deny allow allow': false,
    'deny deny deny deny': 'doubt',
  };
  return outcomes[decisions.join(' ')] ?? decisions.join(' ');
}

describe('an email address', () => {
  it.each<[object, boolean]>([
    [{ domain: 'contractor.example' }, true],
    [{ domain: 'CONTRACTOR.example' }, true],
    [{ domain: { in: ['a.example', 'contractor.EXAMPLE'] } }, true],
    [{ domain: { not: 'contractor.EXAMPLE' } }, false],
    [{ domain: { not_in: ['CONTRACTOR.example'] } }, false],
    [{ domain: { starts_with: 'CONTRACTOR.' } }, true],
    [{ domain: { ends_with: '.EXAMPLE' } }, true],
    [{ domain: { contains: 'TRACT' } }, true],
    [{ domain: { glob: ['a', '[A-D]*.EXAMPLE'] } }, true],
    [{ domain: { glob: '[Z-a]*' } }, false],
    [{ domain: { matches: '^CONTRACTOR\\.\\D+$' } }, true],
    [{ domain: 'other.example' }, false],
    [{ email: 'bob@CONTRACTOR.example' }, true],
    [{ email: { glob: '*@contractor.EXAMPLE' } }, true],
    [{ email: { matches: '^BOB@contractor' } }, true],
    [{ email: { starts_with: 'bob.' } }, false],
  ])('is compared without case: %j is %s', (criterion, expected) => {
    for (const email of ['Bob@Contractor.Example', 'bob@contractor.example']) {
      expect(evaluate(criterion, written(email))).toBe(expected);
    }
  });

  it.each<[object, string, boolean | string]>([
    [{ domain: 'bücher.example' }, 'a@Bücher.example', true],
    [{ domain: 'xn--bcher-kva.example' }, 'a@XN--bcher-kva.example', true],
    [{ domain: 'bücher.example' }, 'a@BÜCHER.example', 'doubt'],
    [{ domain: 'bücher.example' }, 'a@bu\u0308cher.example', 'doubt'],
    [{ domain: 'bücher.example' }, 'a@xn--bcher-kva.example', 'doubt'],
    [{ email: { ends_with: '@xn--bcher-kva.example' } }, 'a@bücher.example', 'doubt'],
    [{ domain: 'a.example' }, 'a@a.example.', 'doubt'],
    [{ domain: 'a.example.' }, 'a@a.example', 'doubt'],
    [{ email: 'kim@a.example' }, '\u212Aim@a.example', 'doubt'],
    [{ email: { matches: '^kim@' } }, '\u212Aim@a.example', 'doubt'],
    [{ domain: 'bucher.example' }, 'a@bücher.example', false],
  ])('in another spelling: %j for %s is %s', (criterion, email, expected) => {
    expect(evaluate(criterion, written(email))).toBe(expected);
  });
});

describe('a claim that is absent', () => {
  const criteria = [
    { groups: 'contractors' },
    { 'claim/org.kind': 'contractor' },
    { domain: 'contractor.example' },
    { email: 'bob@contractor.example' },
  ];

  it.each(criteria)('leaves %j in doubt if a provider gave the claims', (criterion) => {
    expect(evaluate(criterion, signedIn({}))).toBe('doubt');
    expect(evaluate(criterion, signedIn({ groups: null, org: { kind: null } }))).toBe('doubt');
    const empty = signedIn({ groups: [], org: { kind: [] }, email: 'a@b' });
    expect(evaluate(criterion, empty)).toBe(false);
  });

  it.each(criteria)('makes %j false if the config says who the user is', (criterion) => {
    expect(evaluate(criterion, written())).toBe(false);
  });

  it('does not satisfy an exclusion', () => {
    expect(evaluate({ groups: { exclude: 'contractors' } }, signedIn({}))).toBe('doubt');
  });

  it('is named in the refusal, and concerns only the calls that the rule is about', () => {
    const deny = { and: [{ mcp_tool: 'look' }, { groups: 'contractors' }] };
    const policy = policyOf({ default: 'allow', deny });
    const facts = { ...CALL, identity: signedIn({ groups: [] }, { groups_claim: 'roles' }) };
    expect(evaluatePolicy(policy, facts).reasons).toContain('claim-missing');
    expect(explainIndeterminateRules(policy, facts)).toEqual([
      expect.stringContaining('sent no "roles" claim'),
    ]);
    expect(evaluatePolicy(policy, { ...facts, tool: 'other' }).decision).toBe('allow');
  });

  it('is an empty list if the config says that the provider omits it when empty', () => {
    const settings = { assume_empty_claims: ['groups', 'org.kind'] };
    expect(evaluate({ groups: 'a' }, signedIn({}, settings))).toBe(false);
    expect(evaluate({ 'claim/org/kind': 'a' }, signedIn({}, settings))).toBe(false);
    const member = signedIn({ org: { kind: 'a' } }, settings);
    expect(evaluate({ 'claim/org.kind': 'a' }, member)).toBe(true);
    expect(() => signedIn({ hasgroups: true }, settings)).toThrow('left the groups out');
  });
});

it.each<[object, string]>([
  [{ groups: 'contractors' }, '"identity.groups" is not set'],
  [{ 'claim/team': 'a' }, '"identity.claims.team" is not set'],
  [{ domain: '@contractor.example' }, 'A domain has no @'],
  [{ domain: '*.contractor.example' }, 'not a wildcard'],
  [{ email: { in: ['*@contractor.example'] } }, 'not a wildcard'],
  [{ email: 'contractor.example' }, 'has no @'],
])('warns of %j, which cannot match', (criterion, warning) => {
  const policy = { deny: { and: [criterion] } };
  const { warnings } = configWith({ identity: { email: 'a@b' }, policy });
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining(warning)]);
});
