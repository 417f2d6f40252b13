/**
 * Says in words why the rules deny a call or ask about it. A model reads this too, so it quotes the
 * call's own values and the operand that decided, but no list of values, no regular expression,
 * nothing from the directory and no text that the server wrote.
 */
import { WorkBudget } from './budget.js';
import { compileCondition, type CompiledRule, type Policy } from './compile.js';
import { nonEmptyGroups, type Condition, type ConditionLeaf } from './condition.js';
import type { Clause, MaskSecrets } from './criteria/criterion.js';
import { evaluateLayer, evaluatePolicy, explainIndeterminateRules } from './decide.js';
import { describeCriterion } from './describe.js';
import type { PolicyFacts } from './facts.js';
import { mapPolicyLayers } from './managed.js';
import { ruleIndexFor } from './rule-index.js';
import type { Decision } from './schema.js';
import { isAbsolute } from './value-matcher.js';

const MAX_RULES = 3;
const MAX_CLAUSES = 5;

const IN_DOUBT: Record<Decision, string> = {
  deny: 'When in doubt, a deny rule applies.',
  ask: 'When in doubt, an ask rule applies.',
  allow: 'When in doubt, an allow rule does not apply.',
};

/** A criterion, or a snippet that searches the directory, with the result that it gave. */
interface Cause {
  readonly term: Condition;
  readonly matched: boolean;
}

/**
 * `decision` must be the policy's decision for these facts. The work comes out of what is left of
 * their budget, and the explanation is shorter, or empty, if that runs out.
 */
export function explainDecision(
  policy: Policy,
  given: PolicyFacts,
  decision: Decision,
  mask: MaskSecrets = (text) => text,
): string {
  if (decision === 'allow') {
    return '';
  }
  const budget = given.budget ?? new WorkBudget();
  const facts = given.budget ? given : { ...given, budget };
  const doubts = explainIndeterminateRules(policy, facts);
  const deciding = mapPolicyLayers(policy, facts, (layer, layerFacts) =>
    findDecidingRules(layer, layerFacts, decision).map((rule) => ({ rule, facts: layerFacts })),
  ).flat();
  const found = deciding.slice(0, MAX_RULES).map((each) => {
    const { block, decision: effect } = each.rule.source;
    return { ...each, causes: findCauses(block, each.facts, effect !== 'allow') };
  });
  // Past the budget every value counts as in doubt, so these may not be the rules that decided.
  const sentences = budget.isExceeded
    ? []
    : found.map((each) => explainRule(each.rule, each.causes, each.facts, mask, found.length > 1));
  return [...sentences, ...doubts].join(' ');
}

/**
 * Whether a denied call could pass if its relative paths were absolute. The rules run again with no
 * real path for each of them, which gives that path the benefit of the doubt in every `within`.
 */
export function isDeniedOnlyForRelativePaths(policy: Policy, facts: PolicyFacts): boolean {
  const locate: PolicyFacts['locate'] = (path) =>
    facts.locate?.(path) ?? (isRelativePath(path) ? [] : undefined);
  const { decision } = evaluatePolicy(policy, { ...facts, locate });
  return decision !== 'deny' && !facts.budget?.isExceeded;
}

/** A URL is not one, and nor is a rule's `$project` when the agent has no project folder. */
function isRelativePath(text: string): boolean {
  return !isAbsolute(text) && !/^(\$project|[a-z][a-z\d+.-]+:)/i.test(text) && !text.includes('\0');
}

/** The rules that matched. If the default decided, the `allow` rules for this tool that did not. */
function findDecidingRules(layer: Policy, facts: PolicyFacts, decision: Decision): CompiledRule[] {
  const result = evaluateLayer(layer, facts);
  if (result.decision !== decision) {
    return [];
  }
  const { rules } = ruleIndexFor(layer, facts);
  return result.rules.length > 0
    ? rules[decision].filter(({ name }) => result.rules.includes(name))
    : [...rules.allow];
}

/** The parts of a condition that gave it the result `matched`, which is also its result in doubt. */
function findCauses(term: Condition, facts: PolicyFacts, matched: boolean): Cause[] {
  if ((compileCondition(term).matches(facts, matched) ?? matched) !== matched) {
    return [];
  }
  if (!('groups' in term) || term.document) {
    return [{ term, matched }];
  }
  return nonEmptyGroups(term).flatMap((group) => {
    const result = compileCondition({ groups: [group] }).matches(facts, matched) ?? matched;
    const isNegated = group.operator === 'not' || group.operator === 'nor';
    return result === matched
      ? group.terms.flatMap((each) => findCauses(each, facts, matched !== isNegated))
      : [];
  });
}

function explainRule(
  { name, source: { decision } }: CompiledRule,
  causes: readonly Cause[],
  facts: PolicyFacts,
  mask: MaskSecrets,
  isOneOfSeveral: boolean,
): string {
  const clauses = causes.slice(0, MAX_CLAUSES).map((cause) => explainCause(cause, facts, mask));
  const texts = [...new Set(clauses.map(({ text }) => text))];
  const because = [...texts, ...(causes.length > MAX_CLAUSES ? ['so on'] : [])].join(', and ');
  const rule =
    decision === 'allow' || isOneOfSeveral ? `The rule ${JSON.stringify(name)}` : 'The rule';
  const verb = decision === 'allow' ? 'does not allow it' : 'matched';
  const doubt = clauses.some(({ isInDoubt }) => isInDoubt) ? ` ${IN_DOUBT[decision]}` : '';
  return `${rule} ${verb} because ${because || 'it has no conditions'}.${doubt}`;
}

function explainCause({ term, matched }: Cause, facts: PolicyFacts, mask: MaskSecrets): Clause {
  const isInDoubt = (): boolean => compileCondition(term).matches(facts, !matched) !== matched;
  if ('groups' in term) {
    const snippet = `the snippet ${term.snippet ?? ''}`;
    return isInDoubt()
      ? { text: `${snippet} cannot be checked`, isInDoubt: true }
      : { text: `${snippet} ${matched ? 'holds' : 'does not hold'}` };
  }
  const condition = `its ${JSON.stringify(term.key)} condition`;
  if (term.check.explain) {
    const clause = term.check.explain(facts, matched, mask);
    return facts.budget?.isExceeded
      ? { text: `${condition} ${matched ? 'holds' : 'does not hold'}` }
      : clause;
  }
  return isInDoubt()
    ? { text: `${condition} cannot be checked`, isInDoubt: true }
    : { text: restate(term, matched) };
}

/** The operands of these criteria may name other users. */
const USER_FIELDS = new Map([
  ['email', 'email address'],
  ['domain', 'email domain'],
  ['user', 'id'],
  ['claim', 'claim'],
]);

/** For a criterion that reads nothing from the call. */
function restate(leaf: ConditionLeaf, matched: boolean): string {
  const [name = ''] = leaf.key.split('/');
  const field = USER_FIELDS.get(name);
  if (field) {
    const verb = matched ? 'matches' : 'does not match';
    return `the user's ${field} ${verb} its ${JSON.stringify(leaf.key)} condition`;
  }
  if (name === 'accept' || name === 'reject') {
    return `its "${name}" condition holds for ${matched ? 'every' : 'no'} call`;
  }
  if (name === 'authenticated_user') {
    return `the user has ${matched ? 'an' : 'no'} identity`;
  }
  const description = describeCriterion(leaf).replace(/^your /, "the user's ");
  return matched ? description : `it is not true that ${description}`;
}
