/** The grammar below `allow`, `ask` and `deny`. */
import { z } from 'zod';
import type { CriterionCheck } from './criteria/criterion.js';
import { CRITERIA } from './criteria/table.js';
import type { SnippetDocument } from './directory/document.js';
import { addZodFinding } from './syntax/findings.js';
import {
  failingSchema,
  isMapping,
  jsonSchemaHints,
  parseNestedSchema,
  schemaByInput,
  strictMapping,
} from './syntax/shapes.js';

const OPERATORS = ['and', 'or', 'not', 'nor'] as const;

const TERM_KEYS = [
  ...[...CRITERIA].map(([name, read]) => (typeof read === 'function' ? `${name}/NAME` : name)),
  ...OPERATORS,
];

export type LogicalOperator = (typeof OPERATORS)[number];

/** One or more operators in a mapping. It matches if any of them does. */
export interface ConditionBlock {
  readonly groups: readonly ConditionGroup[];
  /** `NAME@VERSION`, if the block replaced a reference to a snippet. */
  readonly snippet?: string;
  /** The source document, if the block is a snippet in SGNL's format. */
  readonly document?: SnippetDocument;
}

export interface ConditionGroup {
  readonly operator: LogicalOperator;
  readonly terms: readonly Condition[];
}

export type Condition = ConditionBlock | ConditionLeaf;

export interface ConditionLeaf {
  /** As written, such as `mcp_tool` or `claim/team`. */
  readonly key: string;
  /** The criterion's value, as written. */
  readonly written: unknown;
  readonly check: CriterionCheck;
}

export function conditionLeaves(term: Condition): ConditionLeaf[] {
  return 'groups' in term
    ? term.groups.flatMap(({ terms }) => terms.flatMap(conditionLeaves))
    : [term];
}

export function nonEmptyGroups({ groups }: ConditionBlock): ConditionGroup[] {
  return groups.filter(({ terms }) => terms.length > 0);
}

const term: z.ZodType<Condition> = schemaByInput<Condition>(
  () => [operators, writtenLeaf],
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    if (keys.length === 0) {
      return failingSchema('Expected a criterion and its value, such as "mcp_tool: read_file".');
    }
    return keys.every(isOperator) ? nestedBlock : leaf;
  },
);

const terms = z
  .array(term, { error: 'Expected a list of criteria. Start each with "- ".' })
  .optional();

const operators = strictMapping({ and: terms, or: terms, not: terms, nor: terms }).transform(
  (lists): ConditionBlock => ({
    groups: OPERATORS.flatMap((operator) => {
      const terms = lists[operator];
      return terms ? [{ operator, terms }] : [];
    }),
  }),
);

export const conditionBlockSchema: z.ZodType<ConditionBlock> = schemaByInput(
  () => [operators],
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    return keys.length === 0 || keys.some((key) => CRITERIA.has(splitKey(key).name))
      ? failingSchema('Expected and, or, not or nor, with the criteria in a list below it.')
      : operators;
  },
);

// An empty operator is an error: skipping it would widen an "and", and false would widen a "not".
const nestedBlock = operators.refine((block) => nonEmptyGroups(block).length > 0, {
  error: 'This nested operator is empty. Give it a criterion, or remove it.',
});

const leaf = z.record(z.string(), z.unknown()).transform((entry, context): ConditionLeaf => {
  const [key = '', extra] = Object.keys(entry);
  if (extra !== undefined) {
    const message =
      'An entry holds one criterion. Start this line with "- ", or indent it if it is a matcher.';
    return addZodFinding(context, { path: [extra], message });
  }
  const schema = criterionNamed(key);
  if (!schema) {
    return addZodFinding(context, {
      path: [key],
      message: 'Unknown criterion',
      knownKeys: TERM_KEYS,
    });
  }
  return { key, written: entry[key], check: parseNestedSchema(schema, entry[key], context, [key]) };
});

/** Describes a leaf in the JSON Schema, so that an editor can offer the criteria. */
const writtenLeaf = z.object({});
jsonSchemaHints.set(writtenLeaf, {
  json: (convert) => {
    const criteria = [...CRITERIA];
    const plain = criteria.flatMap(([name, read]) =>
      typeof read === 'function' ? [] : [[name, convert(read)] as const],
    );
    const named = criteria.flatMap(([name, read]) =>
      typeof read === 'function' ? [[`^${name}/.`, convert(read('NAME'))] as const] : [],
    );
    const one = { minProperties: 1, maxProperties: 1, additionalProperties: false };
    return {
      ...one,
      properties: Object.fromEntries(plain),
      patternProperties: Object.fromEntries(named),
    };
  },
});

function criterionNamed(key: string): z.ZodType<CriterionCheck> | undefined {
  const { name, suffix } = splitKey(key);
  const criterion = CRITERIA.get(name);
  if (typeof criterion === 'function') {
    return suffix
      ? criterion(suffix)
      : failingSchema(`This criterion needs a name, as in "${name}/NAME".`);
  }
  const hasExtraName = criterion !== undefined && suffix !== undefined;
  return hasExtraName ? failingSchema(`"${name}" takes no "/NAME".`) : criterion;
}

function splitKey(key: string): { name: string; suffix?: string } {
  const slash = key.indexOf('/');
  return slash < 0 ? { name: key } : { name: key.slice(0, slash), suffix: key.slice(slash + 1) };
}

function isOperator(key: string): boolean {
  return OPERATORS.some((operator) => operator === key);
}
