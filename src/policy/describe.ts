/** Describes rules as English sentences. */
import {
  nonEmptyGroups,
  type Condition,
  type ConditionBlock,
  type ConditionGroup,
  type ConditionLeaf,
} from './condition.js';
import type { UncompiledRule } from './schema.js';
import { isMapping } from './syntax/shapes.js';

const VERBS = { allow: 'Allow', ask: 'Ask', deny: 'Deny' };

const NEVER = 'a condition that is never true holds';

/** A criterion that is not listed here is described by its key. */
const SUBJECTS: Record<string, string> = {
  mcp_tool: 'the tool',
  mcp_server: 'the server',
  mcp_method: 'the method',
  mcp_argument: 'the argument',
  mcp_annotation: "the tool's",
  mcp_resource: 'the resource',
  mcp_prompt: 'the prompt',
  agent: 'the agent',
  project: 'the project',
  profile: 'the list of profiles',
  email: 'your email address',
  domain: 'your email domain',
  user: 'your user id',
  groups: 'your list of groups',
  claim: 'your claim',
  date: 'the date',
  day_of_week: 'the day',
  time_of_day: 'the time',
};
const CLAUSES: Record<string, string> = {
  accept: 'any call is made',
  reject: NEVER,
  authenticated_user: 'you have an identity',
};
const ON_LISTS = new Set(['groups', 'claim', 'profile']);

const OPERATORS: Record<string, string> = {
  not: 'is not',
  in: 'is',
  not_in: 'is none of',
  has: 'includes',
  exclude: 'lacks',
  glob: 'looks like',
  gt: 'is above',
  gte: 'is at least',
  lt: 'is below',
  lte: 'is at most',
  within: 'is within',
  after: 'is from',
  before: 'is before',
};

export function describeRule({ decision, block, isSimulated }: UncompiledRule): string {
  return `${VERBS[decision]} when ${describeBlock(block) || NEVER}.${isSimulated ? ' This is only simulated.' : ''}`;
}

export function describeCriterion({ key, written, check }: ConditionLeaf): string {
  const [name = '', ...suffix] = key.split('/');
  const subject = [SUBJECTS[name] ?? name, suffix.join('/')].join(' ').trim();
  return (
    check.description ??
    CLAUSES[name] ??
    `${subject} ${describeMatcher(written, ON_LISTS.has(name) ? 'has' : 'is')}`
  );
}

function describeBlock(block: ConditionBlock): string {
  return nonEmptyGroups(block).map(describeGroup).join(', or ');
}

function describeGroup({ operator, terms }: ConditionGroup): string {
  const joined = terms
    .map(describeCondition)
    .join(operator === 'and' || operator === 'nor' ? ' and ' : ' or ');
  if (operator === 'and' || operator === 'or') {
    return joined;
  }
  return terms.length === 1 ? `it is not true that ${joined}` : `it is not true that (${joined})`;
}

function describeCondition(term: Condition): string {
  if (!('groups' in term)) {
    return describeCriterion(term);
  }
  const gist = term.document ? ` (${term.document.description ?? describeBlock(term)})` : '';
  return term.snippet ? `the snippet ${term.snippet} holds${gist}` : `(${describeBlock(term)})`;
}

function describeMatcher(written: unknown, bare: string): string {
  const { timezone, ...operators } = isMapping(written) ? written : { [bare]: written };
  const parts = Object.entries(operators).map(([operator, operand]) => {
    if (operator === 'exists') {
      return operand === true ? 'is given' : 'is not given';
    }
    if (operator === 'host') {
      return `has a host that ${describeMatcher(operand, 'is')}`;
    }
    const values = [operand].flat().map((value) => JSON.stringify(value));
    return `${OPERATORS[operator] ?? operator.replace('_', ' ')} ${values.join(operator === 'not_in' ? ', ' : ' or ')}`;
  });
  return parts.join(' and ') + (typeof timezone === 'string' ? ` in ${timezone}` : '');
}
