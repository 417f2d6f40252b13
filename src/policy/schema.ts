/** The schema of `policy:`, whose forms are all parsed into one list of rules. */
import { z } from 'zod';
import { conditionBlockSchema, type ConditionBlock } from './condition.js';
import { formatConfigPath, type ConfigFinding, type ConfigPath } from './syntax/findings.js';
import { eitherSchema, nullAsEmpty, oneOf, strictMapping } from './syntax/shapes.js';

/** Strongest first. */
export const DECISIONS = ['deny', 'ask', 'allow'] as const;

export type Decision = (typeof DECISIONS)[number];

/** An indeterminate criterion counts against the call, so it matches under `deny` and `ask`. */
export function matchesWhenInDoubt(decision: Decision): boolean {
  return decision !== 'allow';
}

export interface UncompiledRule {
  /** The rule's `name`, or else its path in the config. */
  readonly name: string;
  /** The path of the mapping that holds the decision. A rule with two decisions appears twice. */
  readonly path: ConfigPath;
  readonly decision: Decision;
  readonly block: ConditionBlock;
  readonly isSimulated?: boolean;
}

export interface UncompiledPolicy {
  readonly default?: Decision;
  /** If set, each of its rules is marked as simulated too. */
  readonly isSimulated?: boolean;
  readonly rules: readonly UncompiledRule[];
}

const mode = oneOf(['enforced', 'simulated']).optional();
const block = conditionBlockSchema.optional();
const blocks = { mode, allow: block, ask: block, deny: block };

const rule = strictMapping({ name: z.string().trim().min(1).optional(), ...blocks }).refine(
  (written) => DECISIONS.some((decision) => written[decision]),
  { error: 'The rule is empty. Give it an allow, ask or deny block.' },
);

const ruleList = z.array(rule, { error: 'Expected a list of rules. Start each with "- ".' });

const policyMapping = strictMapping({
  default: oneOf(DECISIONS).optional(),
  rules: nullAsEmpty(ruleList, []),
  ...blocks,
});

type ParsedRule = z.output<typeof rule>;
type ParsedPolicy = ParsedRule[] | z.output<typeof policyMapping>;

export const policySchema = nullAsEmpty(eitherSchema(policyMapping, ruleList, Array.isArray), {});

/** `path` is the policy's path in the config. Unnamed rules are named after it. */
export function toUncompiledPolicy(written: ParsedPolicy, path: ConfigPath): UncompiledPolicy {
  if (Array.isArray(written)) {
    return { rules: readList(written, path) };
  }
  const inherited = written.rules.map((rule) => ({ mode: written.mode, ...rule }));
  const rules = [...readRule(written, path), ...readList(inherited, [...path, 'rules'])];
  return { default: written.default, isSimulated: written.mode === 'simulated', rules };
}

/** A server's `tools:` is short for one rule on each tool's name. */
export function rulesFromToolDecisions(
  tools: Readonly<Record<string, Decision>>,
  path: ConfigPath,
): UncompiledRule[] {
  return Object.entries(tools).map(([tool, decision]) => ({
    name: formatConfigPath([...path, tool]),
    path: [...path, tool],
    decision,
    block: conditionBlockSchema.parse({ and: [{ mcp_tool: { is: tool } }] }),
  }));
}

function readList(rules: readonly ParsedRule[], listPath: ConfigPath): UncompiledRule[] {
  return rules.flatMap((written, index) => {
    const path = [...listPath, index];
    return readRule(written, path, written.name ?? formatConfigPath(path));
  });
}

/** Without `given`, each decision's rule is named by its path, as in `policy.deny`. */
function readRule(written: ParsedRule, path: ConfigPath, given?: string): UncompiledRule[] {
  const isSimulated = written.mode === 'simulated';
  return DECISIONS.flatMap((decision) => {
    const block = written[decision];
    const name = given ?? formatConfigPath([...path, decision]);
    return block ? [{ name, path, decision, block, isSimulated }] : [];
  });
}

/** Refusals and the log identify a rule by its name, so rules that apply together cannot share one. */
export function findDuplicateRuleNames(
  rules: readonly UncompiledRule[],
  inherited: readonly UncompiledRule[] = [],
): ConfigFinding[] {
  const owners = new Map(inherited.map(({ name, path }) => [name, path]));
  const namesByPath = new Map(rules.map(({ name, path }) => [path, name]));
  return [...namesByPath].flatMap(([path, name]) => {
    const owner = owners.get(name);
    if (!owner) {
      owners.set(name, path);
      return [];
    }
    const message = `${formatConfigPath(owner)} has the same name. Rename one of the two.`;
    return [{ path: [...path, 'name'], message }];
  });
}
