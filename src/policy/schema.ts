/** The forms that `policy:` takes, read into one list of rules. */
import { z } from 'zod';
import { conditionBlockSchema, type ConditionBlock } from './condition.js';
import { formatConfigPath, type ConfigFinding, type ConfigPath } from './syntax/findings.js';
import { nullAsEmpty, oneOf, schemaByInput, strictMapping } from './syntax/shapes.js';

/** Strongest first. */
export const DECISIONS = ['deny', 'ask', 'allow'] as const;

export type Decision = (typeof DECISIONS)[number];

/** An indeterminate criterion counts against the call, so it matches under `deny` and `ask`. */
export function matchesWhenInDoubt(decision: Decision): boolean {
  return decision !== 'allow';
}

export interface RuleSource {
  /** The name that it was given, or else its place in the config. */
  readonly name: string;
  /** Where the mapping that holds the decision is. A rule with two decisions appears twice. */
  readonly path: ConfigPath;
  readonly decision: Decision;
  readonly block: ConditionBlock;
  readonly isSimulated?: boolean;
}

export interface PolicySource {
  readonly default?: Decision;
  /** Its rules are then marked too. */
  readonly isSimulated?: boolean;
  readonly rules: readonly RuleSource[];
}

const mode = oneOf(['enforced', 'simulated']).optional();
const blocks = {
  mode,
  allow: conditionBlockSchema.optional(),
  ask: conditionBlockSchema.optional(),
  deny: conditionBlockSchema.optional(),
};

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

type WrittenRule = z.output<typeof rule>;
type WrittenPolicy = WrittenRule[] | z.output<typeof policyMapping>;

export const policySchema = nullAsEmpty(
  schemaByInput<WrittenPolicy>(
    () => [policyMapping, ruleList],
    (input) => (Array.isArray(input) ? ruleList : policyMapping),
  ),
  {},
);

/** `path` is where the policy stands in the config. It gives unnamed rules their names. */
export function toPolicySource(written: WrittenPolicy, path: ConfigPath): PolicySource {
  if (Array.isArray(written)) {
    return { rules: readList(written, path) };
  }
  const bare = readRule(written, path, (decision) => formatConfigPath([...path, decision]));
  const isSimulated = written.mode === 'simulated';
  const rules = [...bare, ...readList(written.rules, [...path, 'rules'], written.mode)];
  return { default: written.default, isSimulated, rules };
}

/** A server's `tools:` is short for one rule on each tool's name. */
export function rulesFromToolDecisions(
  tools: Readonly<Record<string, Decision>>,
  path: ConfigPath,
): RuleSource[] {
  return Object.entries(tools).map(([tool, decision]) => ({
    name: formatConfigPath([...path, tool]),
    path: [...path, tool],
    decision,
    block: conditionBlockSchema.parse({ and: [{ mcp_tool: { is: tool } }] }),
  }));
}

function readList(
  rules: readonly WrittenRule[],
  listPath: ConfigPath,
  mode?: WrittenRule['mode'],
): RuleSource[] {
  return rules.flatMap((written, index) => {
    const path = [...listPath, index];
    return readRule({ mode, ...written }, path, () => written.name ?? formatConfigPath(path));
  });
}

function readRule(
  written: WrittenRule,
  path: ConfigPath,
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

/** A refusal and the log know a rule by its name alone, so rules that apply together need their own. */
export function findDuplicateRuleNames(
  rules: readonly RuleSource[],
  inherited: readonly RuleSource[] = [],
): ConfigFinding[] {
  const owners = new Map(inherited.map(({ name, path }) => [name, path]));
  const namesByPlace = new Map(rules.map(({ name, path }) => [path, name]));
  return [...namesByPlace].flatMap(([path, name]) => {
    const owner = owners.get(name);
    if (!owner) {
      owners.set(name, path);
      return [];
    }
    const message = `${formatConfigPath(owner)} has the same name. Rename one of the two.`;
    return [{ path: [...path, 'name'], message }];
  });
}
