/** Rules in plain words. */
import type { Block, Group, Leaf, Term } from './condition.js';
import type { RuleSource } from './schema.js';
import { isMapping } from './syntax/shapes.js';

const VERBS = { allow: 'Allow', ask: 'Ask', deny: 'Deny' };

const NEVER = 'the impossible happens';

/** A criterion that is not here reads as its own name. */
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
  accept: 'anything happens',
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

export function sentenceOf({ decision, block, isSimulated }: RuleSource): string {
  return `${VERBS[decision]} when ${blockInWords(block) || NEVER}.${isSimulated ? ' This is only simulated.' : ''}`;
}

export function leafInWords({ key, written, check }: Leaf): string {
  const [name = '', ...suffix] = key.split('/');
  const subject = [SUBJECTS[name] ?? name, suffix.join('/')].join(' ').trim();
  return (
    check.words ??
    CLAUSES[name] ??
    `${subject} ${matcherInWords(written, ON_LISTS.has(name) ? 'has' : 'is')}`
  );
}

function blockInWords({ groups }: Block): string {
  return groups
    .filter(({ terms }) => terms.length > 0)
    .map(groupInWords)
    .join(', or ');
}

function groupInWords({ operator, terms }: Group): string {
  const joined = terms
    .map(termInWords)
    .join(operator === 'and' || operator === 'nor' ? ' and ' : ' or ');
  if (operator === 'and' || operator === 'or') {
    return joined;
  }
  return terms.length === 1 ? `it is not so that ${joined}` : `it is not so that (${joined})`;
}

function termInWords(term: Term): string {
  if (!('groups' in term)) {
    return leafInWords(term);
  }
  const gist = term.document ? ` (${term.document.description ?? blockInWords(term)})` : '';
  return term.snippet ? `the snippet ${term.snippet} holds${gist}` : `(${blockInWords(term)})`;
}

function matcherInWords(written: unknown, bare: string): string {
  const { timezone, ...operators } = isMapping(written) ? written : { [bare]: written };
  const parts = Object.entries(operators).map(([operator, operand]) => {
    if (operator === 'exists') {
      return operand === true ? 'is given' : 'is not given';
    }
    if (operator === 'host') {
      return `has a host that ${matcherInWords(operand, 'is')}`;
    }
    const values = [operand].flat().map((value) => JSON.stringify(value));
    return `${OPERATORS[operator] ?? operator.replace('_', ' ')} ${values.join(operator === 'not_in' ? ', ' : ' or ')}`;
  });
  return parts.join(' and ') + (typeof timezone === 'string' ? ` in ${timezone}` : '');
}
