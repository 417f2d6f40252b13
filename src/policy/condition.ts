/** The grammar below `allow`, `ask` and `deny`. */
import { z } from 'zod';
import type { Check } from './criteria/criterion.js';
import { CRITERIA } from './criteria/table.js';
import type { SnippetDocument } from './directory/document.js';
import { report } from './syntax/findings.js';
import { byForm, isMapping, mapping, parsePart, refusal, shapeNotes } from './syntax/shapes.js';

const OPERATORS = ['and', 'or', 'not', 'nor'] as const;

const TERM_KEYS = [
  ...[...CRITERIA].map(([name, read]) => (typeof read === 'function' ? `${name}/NAME` : name)),
  ...OPERATORS,
];

export type Operator = (typeof OPERATORS)[number];

/** Operators side by side. It matches when any of them does. */
export interface Block {
  readonly groups: readonly Group[];
  /** `NAME@VERSION`, if it stands in for a reference to a snippet. */
  readonly snippet?: string;
  /** What it was made from, if it is a snippet in SGNL's form. */
  readonly document?: SnippetDocument;
}

export interface Group {
  readonly operator: Operator;
  readonly terms: readonly Term[];
}

export type Term = Block | Leaf;

export interface Leaf {
  /** As written, such as `mcp_tool` or `claim/team`. */
  readonly key: string;
  /** What follows the colon. */
  readonly written: unknown;
  readonly check: Check;
}

export function leavesOf(term: Term): Leaf[] {
  return 'groups' in term ? term.groups.flatMap(({ terms }) => terms.flatMap(leavesOf)) : [term];
}

const term: z.ZodType<Term> = byForm<Term>(
  () => [operators, writtenLeaf],
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    if (keys.length === 0) {
      return refusal('Expected a criterion and its value, such as "mcp_tool: read_file".');
    }
    return keys.every(isOperator) ? nestedBlock : leaf;
  },
);

const terms = z
  .array(term, { error: 'Expected a list of criteria. Start each with "- ".' })
  .optional();

const operators = mapping({ and: terms, or: terms, not: terms, nor: terms }).transform(
  (lists): Block => ({
    groups: OPERATORS.flatMap((operator) => {
      const terms = lists[operator];
      return terms ? [{ operator, terms }] : [];
    }),
  }),
);

export const block: z.ZodType<Block> = byForm(
  () => [operators],
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    return keys.length === 0 || keys.some((key) => CRITERIA.has(splitKey(key).name))
      ? refusal('Expected and, or, not or nor, with the criteria in a list below it.')
      : operators;
  },
);

// To skip it would widen an "and" around it, and to call it false would widen a "not".
const nestedBlock = operators.refine(({ groups }) => groups.some(({ terms }) => terms.length > 0), {
  error: 'This nested operator is empty. Give it a criterion, or remove it.',
});

const leaf = z.record(z.string(), z.unknown()).transform((entry, context): Leaf => {
  const [key = '', extra] = Object.keys(entry);
  if (extra !== undefined) {
    const message =
      'An entry holds one criterion. Start this line with "- ", or indent it if it is a matcher.';
    report(context, { path: [extra], message });
    return z.NEVER;
  }
  const schema = criterionNamed(key);
  if (!schema) {
    report(context, { path: [key], message: 'Unknown criterion', knownKeys: TERM_KEYS });
    return z.NEVER;
  }
  return { key, written: entry[key], check: parsePart(schema, entry[key], context, [key]) };
});

/** A leaf as an editor should offer it. */
const writtenLeaf = z.object({});
shapeNotes.set(writtenLeaf, {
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

function criterionNamed(key: string): z.ZodType<Check> | undefined {
  const { name, suffix } = splitKey(key);
  const criterion = CRITERIA.get(name);
  if (typeof criterion === 'function') {
    return suffix ? criterion(suffix) : refusal(`Say which one, as in "${name}/NAME".`);
  }
  return criterion && (suffix === undefined ? criterion : refusal(`"${name}" takes no "/NAME".`));
}

function splitKey(key: string): { name: string; suffix?: string } {
  const slash = key.indexOf('/');
  return slash < 0 ? { name: key } : { name: key.slice(0, slash), suffix: key.slice(slash + 1) };
}

function isOperator(key: string): boolean {
  return OPERATORS.some((operator) => operator === key);
}
