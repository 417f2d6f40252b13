import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { compilePolicy, type Policy } from './compile.js';
import { evaluatePolicy, isAlwaysDenied, type PolicyDecision } from './decide.js';
import type { PolicyFacts } from './facts.js';
import { policySchema, toUncompiledPolicy } from './schema.js';

const NOBODY = { groups: [], claims: {} };
const MIRA = {
  email: 'mira@harbour.example',
  user: 'u-17',
  groups: ['pilots', 'crew'],
  claims: { team: 'tugs', level: 3, verified: true, org: { roles: ['a', 'b'] }, 'x.io/y': 'z' },
};
const CALL: PolicyFacts = {
  server: 'dock',
  method: 'tools/call',
  tool: 'read_chart',
  agent: 'helper',
  identity: MIRA,
};

function policyOf(yaml: string, base?: Policy): Policy {
  return compilePolicy(toUncompiledPolicy(policySchema.parse(parse(yaml)), ['policy']), base);
}

function decisionOf(yaml: string, facts: Partial<PolicyFacts> = {}): PolicyDecision {
  return evaluatePolicy(policyOf(yaml), { ...CALL, ...facts });
}

describe('criteria', () => {
  it.each([
    ['mcp_tool: read_chart', 'mcp-tool-ok'],
    ['mcp_tool: { starts_with: read_, ends_with: chart, contains: d_c }', 'mcp-tool-ok'],
    ['mcp_tool: { in: [x, read_chart], not_in: [x], not: y }', 'mcp-tool-ok'],
    ['mcp_server: dock', 'mcp-server-ok'],
    ['mcp_method: { starts_with: tools/ }', 'mcp-method-ok'],
    ['agent: helper', 'agent-ok'],
    ['email: mira@harbour.example', 'email-ok'],
    ['domain: harbour.example', 'domain-ok'],
    ['user: u-17', 'user-ok'],
    ['groups: crew', 'groups-ok'],
    ['groups: { has: crew, exclude: guests }', 'groups-ok'],
    ['claim/team: { is: tugs }', 'claim-ok'],
    ['claim/level: 3', 'claim-ok'],
    ['claim/level: "3"', 'claim-ok'],
    ['claim/verified: true', 'claim-ok'],
    ['claim/org.roles: b', 'claim-ok'],
    ['claim/org/roles: b', 'claim-ok'],
    ['claim/x.io/y: z', 'claim-ok'],
    ['authenticated_user: true', 'user-ok'],
    ['accept: 1', 'accept'],
  ])('%s matches', (criterion, reason) => {
    const result = decisionOf(`allow: { and: [${criterion}] }`);
    expect(result).toEqual({ decision: 'allow', rules: ['policy.allow'], reasons: [reason] });
  });

  it.each([
    ['mcp_tool: Read_Chart', 'mcp-tool-unauthorized'],
    ['mcp_tool: { starts_with: read_, ends_with: log }', 'mcp-tool-unauthorized'],
    ['mcp_tool: { not: read_chart }', 'mcp-tool-unauthorized'],
    ['mcp_server: quay', 'mcp-server-unauthorized'],
    ['mcp_method: prompts/get', 'mcp-method-unauthorized'],
    ['agent: other', 'agent-unauthorized'],
    ['email: { ends_with: .org }', 'email-unauthorized'],
    ['domain: example', 'domain-unauthorized'],
    ['user: u-1', 'user-unauthorized'],
    ['groups: { is: pilots }', 'groups-unauthorized'],
    ['groups: { exclude: crew }', 'groups-unauthorized'],
    ['claim/team: tug', 'claim-unauthorized'],
    ['claim/constructor.name: Object', 'claim-unauthorized'],
    ['reject: true', 'reject'],
  ])('%s does not match', (criterion, reason) => {
    const result = decisionOf(`allow: { and: [${criterion}] }`);
    expect(result).toEqual({ decision: 'deny', rules: [], reasons: ['default-deny', reason] });
  });

  it.each([
    'authenticated_user: true',
    'email: a@b',
    'domain: { not_in: [b] }',
    'user: { not_in: [b] }',
    'groups: { exclude: b }',
    'claim/team: b',
  ])('%s fails without an identity, and says so', (criterion) => {
    const { reasons } = decisionOf(`allow: { and: [${criterion}] }`, { identity: NOBODY });
    expect(reasons).toEqual(['default-deny', 'user-unauthenticated']);
  });

  it('reads a missing email as empty, so that a list of permitted people still shuts out', () => {
    const policy = '{ default: allow, deny: { and: [email: { not_in: [a@b] }] } }';
    expect(decisionOf(policy, { identity: NOBODY }).decision).toBe('deny');
  });

  it('never takes another method for a tool call', () => {
    const facts = { method: 'prompts/get' };
    const { reasons } = decisionOf('allow: { and: [mcp_tool: { not_in: [x] }] }', facts);
    expect(reasons).toEqual(['default-deny', 'mcp-not-a-tool-call']);
  });
});

describe('operators', () => {
  const [yes, no] = ['accept: true', 'reject: true'];

  it.each([
    ['and', [true, false, false]],
    ['or', [true, true, false]],
    ['not', [false, false, true]],
    ['nor', [false, true, true]],
  ])('%s, over two true, mixed and two false criteria', (operator, expected) => {
    const results = [`${yes}, ${yes}`, `${yes}, ${no}`, `${no}, ${no}`].map(
      (terms) => decisionOf(`allow: { ${operator}: [${terms}] }`).decision === 'allow',
    );
    expect(results).toEqual(expected);
  });

  it('takes any of several operators, and skips an empty one', () => {
    expect(decisionOf(`allow: { and: [${no}], or: [${yes}] }`).decision).toBe('allow');
    expect(decisionOf(`allow: { and: [], not: [], or: [${no}] }`).decision).toBe('deny');
    expect(decisionOf('allow: { and: [] }').decision).toBe('deny');
  });

  it('nests, and gives the reasons that carried the result', () => {
    const policy = 'deny: { and: [agent: helper, or: [user: x, not: [groups: guests]]] }';
    expect(decisionOf(policy).reasons).toEqual(['agent-ok', 'groups-unauthorized']);
  });
});

describe('decisions', () => {
  const always = '{ and: [accept: true] }';

  it('lets deny beat ask, and ask beat allow, in any order', () => {
    const [allow, ask, deny] = ['allow', 'ask', 'deny'].map((kind) => `{ ${kind}: ${always} }`);
    expect(decisionOf(`[${allow}, ${deny}, ${ask}]`)).toMatchObject({ rules: ['policy[1]'] });
    expect(decisionOf(`[${allow}, ${ask}]`).decision).toBe('ask');
  });

  it('names every matching rule of the deciding kind', () => {
    const policy = `{ deny: ${always}, rules: [{ name: a, deny: ${always} }, deny: ${always}] }`;
    expect(decisionOf(policy).rules).toEqual(['policy.deny', 'a', 'policy.rules[1]']);
  });

  it('denies by default, and explains failed allow rules unless it allows anyway', () => {
    const allow = 'allow: { and: [agent: x] }';
    expect(decisionOf('{}')).toEqual({ decision: 'deny', rules: [], reasons: ['default-deny'] });
    const { reasons } = decisionOf(`{ default: ask, ${allow} }`);
    expect(reasons).toEqual(['default-ask', 'agent-unauthorized']);
    expect(decisionOf(`{ default: allow, ${allow} }`).reasons).toEqual(['default-allow']);
  });

  it("lets a server change the default, but not undo the others' deny", () => {
    const global = policyOf('deny: { and: [mcp_tool: scuttle] }');
    const own = policyOf('{ default: allow, allow: { and: [mcp_tool: scuttle] } }', global);
    expect(evaluatePolicy(own, CALL).decision).toBe('allow');
    expect(evaluatePolicy(own, { ...CALL, tool: 'scuttle' }).decision).toBe('deny');
  });

  it('hides a tool that is denied, but not one that asks', () => {
    const policy = policyOf('ask: { and: [mcp_tool: read_chart] }');
    expect(isAlwaysDenied(policy, CALL)).toBe(false);
    expect(isAlwaysDenied(policy, { ...CALL, tool: 'other' })).toBe(true);
  });
});

describe('protocol messages', () => {
  it('passes an ask and the default, but not a deny', () => {
    const result = decisionOf('ask: { and: [accept: true] }', { method: 'ping' });
    expect(result).toEqual({ decision: 'allow', rules: [], reasons: ['housekeeping'] });
    expect(decisionOf('deny: { and: [agent: helper] }', { method: 'ping' }).decision).toBe('deny');
  });

  it.each([
    ['notifications/progress', true, 'allow'],
    ['notifications/progress', false, 'deny'],
    ['tools/call', true, 'deny'],
    ['resources/read', false, 'deny'],
    ['sampling/createMessage', false, 'deny'],
    ['tasks/unheard-of', false, 'deny'],
    ['Ping', false, 'deny'],
  ])('%s (a notification: %s) gets %s', (method, isNotification, decision) => {
    expect(decisionOf('{}', { method, isNotification }).decision).toBe(decision);
  });
});

describe('policies as Pomerium users write them', () => {
  it('gives one user one tool', () => {
    const policy = `
      allow:
        and:
          - email:
              is: mira@harbour.example
          - mcp_tool:
              is: read_chart`;
    expect(decisionOf(policy).reasons).toEqual(['email-ok', 'mcp-tool-ok']);
    expect(decisionOf(policy, { tool: 'scuttle' })).toMatchObject({
      decision: 'deny',
      reasons: ['default-deny', 'mcp-tool-unauthorized'],
    });
  });

  it.each([
    ['and: [mcp_tool: { is: scuttle }]', ['scuttle']],
    ['and: [mcp_tool: { starts_with: helm_ }]', ['helm_turn']],
    ['and: [mcp_tool: { not_in: [read_chart] }]', ['scuttle', 'helm_turn']],
    ['or: [mcp_tool: { in: [scuttle] }, mcp_tool: { contains: _t }]', ['scuttle', 'helm_turn']],
  ])('admits a group, except for %s', (deny, denied) => {
    const policy = policyOf(`
      allow: { and: [domain: { is: harbour.example }, groups: { has: pilots }] }
      deny: { ${deny} }`);
    const tools = ['read_chart', 'scuttle', 'helm_turn'];
    expect(tools.filter((tool) => isAlwaysDenied(policy, { ...CALL, tool }))).toEqual(denied);
    expect(evaluatePolicy(policy, { ...CALL, method: 'resources/read' }).decision).toBe('allow');
    const identity = { ...MIRA, groups: [] };
    expect(evaluatePolicy(policy, { ...CALL, identity }).decision).toBe('deny');
  });
});
