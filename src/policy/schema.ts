/** The forms that `policy:` takes, read into one list of rules. */
import { z } from 'zod';
import { block, type Block } from './condition.js';
import { formatPath, type Path } from './syntax/path.js';
import { byForm, mapping, oneOf, orEmpty } from './syntax/shapes.js';

/** Strongest first. */
export const DECISIONS = ['deny', 'ask', 'allow'] as const;

export type Decision = (typeof DECISIONS)[number];

export interface RuleSource {
  /** The name that it was given, or else its place in the config. */
  readonly name: string;
  /** Where the mapping that holds the decision is. A rule with two decisions appears twice. */
  readonly path: Path;
  readonly decision: Decision;
  readonly block: Block;
  readonly isSimulated?: boolean;
}

export interface PolicySource {
  readonly default?: Decision;
  /** Its rules are then marked too. */
  readonly isSimulated?: boolean;
  readonly rules: readonly RuleSource[];
}

const mode = oneOf(['enforced', 'simulated']).optional();
const blocks = { mode, allow: block.optional(), ask: block.optional(), deny: block.optional() };

const rule = mapping({ name: z.string().trim().min(1).optional(), ...blocks }).refine(
  (written) => DECISIONS.some((decision) => written[decision]),
  { error: 'The rule is empty. Give it an allow, ask or deny block.' },
);

const ruleList = z.array(rule, { error: 'Expected a list of rules. Start each with "- ".' });

const policyMapping = mapping({
  default: oneOf(DECISIONS).optional(),
  rules: orEmpty(ruleList, []),
  ...blocks,
});

type WrittenRule = z.output<typeof rule>;
type WrittenPolicy = WrittenRule[] | z.output<typeof policyMapping>;

export const policySchema = orEmpty(
  byForm<WrittenPolicy>(
    () => [policyMapping, ruleList],
    (input) => (Array.isArray(input) ? ruleList : policyMapping),
  ),
  {},
);

/** `path` is where the policy stands in the config. It gives unnamed rules their names. */
export function readPolicy(written: WrittenPolicy, path: Path): PolicySource {
  if (Array.isArray(written)) {
    return { rules: readList(written, path) };
  }
  const bare = readRule(written, path, (decision) => formatPath([...path, decision]));
  const isSimulated = written.mode === 'simulated';
  const rules = [...bare, ...readList(written.rules, [...path, 'rules'], written.mode)];
  return { default: written.default, isSimulated, rules };
}

/** A server's `tools:` is short for one rule on each tool's name. */
export function readToolDecisions(
  tools: Readonly<Record<string, Decision>>,
  path: Path,
): RuleSource[] {
  return Object.entries(tools).map(([tool, decision]) => ({
    name: formatPath([...path, tool]),
    path: [...path, tool],
    decision,
    block: block.parse({ and: [{ mcp_tool: { is: tool } }] }),
  }));
}

function readList(
  rules: readonly WrittenRule[],
  listPath: Path,
  mode?: WrittenRule['mode'],
): RuleSource[] {
  return rules.flatMap((written, index) => {
    const path = [...listPath, index];
    return readRule({ mode, ...written }, path, () => written.name ?? formatPath(path));
  });
}

function readRule(
  written: WrittenRule,
  path: Path,
  nameOf: (decision: Decision) => string,
): RuleSource[] {
  return DECISIONS.flatMap((decision) => {
    const block = written[decision];
    return block
      ? [
          {
            name: nameOf(decision),
            path,
            decision,
            block,
            isSimulated: written.mode === 'simulated',
          },
        ]
      : [];
  });
}
