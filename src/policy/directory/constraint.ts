/** A snippet document's `condition`: predicates, joined by `and`, `or` and `not`. */
import { z } from 'zod';
import { UNKNOWN_FACT } from '../facts.js';
import { anchoredRegexSchema } from '../patterns.js';
import {
  schemaByInput,
  isMapping,
  strictMapping,
  oneOf,
  oneOrMore,
  failingSchema,
} from '../syntax/shapes.js';
import { combineTristate, negateTristate, type Tristate } from '../tristate.js';
import { coerceToText, CsvCell, SNIPPET_COMPARISONS, type ValueComparison } from './compare.js';
import type { Indeterminate } from './graph.js';
import {
  keysOf,
  operandSchema,
  type SnippetOperand,
  type OperandReference,
  type OperandScope,
} from './operand.js';

export interface ConstraintScope extends OperandScope {
  readonly note: (doubt: Indeterminate) => void;
}

export interface SnippetConstraint {
  readonly words: string;
  readonly reads: readonly OperandReference[];
  /** `inDoubt` is the answer for a value that is missing or of another type. `not` turns it over. */
  readonly holds: (scope: ConstraintScope, inDoubt: boolean) => Tristate;
}

const comparison = strictMapping({
  lhs: operandSchema,
  op: oneOf([...keysOf(SNIPPET_COMPARISONS), 'RegexEqualTo']),
  rhs: operandSchema,
}).transform(({ lhs, op, rhs }) => {
  // The form below takes the last operator. It is listed here for the sake of suggestions.
  const { words, test } = SNIPPET_COMPARISONS[op as keyof typeof SNIPPET_COMPARISONS];
  return compare(lhs, words, rhs, op === 'Contains' ? containsOrHas : test);
});

const patternMatch = strictMapping({
  lhs: operandSchema,
  op: z.literal('RegexEqualTo'),
  rhs: strictMapping({ string: anchoredRegexSchema }),
}).transform(({ lhs, rhs: { string: pattern } }) => {
  const rhs = { words: JSON.stringify(pattern.text), reads: [], value: () => pattern.text };
  return compare(lhs, 'matches', rhs, (value) => {
    const text = coerceToText(value);
    return text === undefined ? undefined : pattern.test(text);
  });
});

const predicate = schemaByInput(
  () => [comparison, patternMatch],
  (input) => (isMapping(input) && input.op === 'RegexEqualTo' ? patternMatch : comparison),
);

export const snippetConstraintSchema: z.ZodType<SnippetConstraint> = schemaByInput(
  () => [...FORMS.values()],
  (input) => {
    const [key = '', extra] = isMapping(input) ? Object.keys(input) : [];
    const form = extra === undefined ? FORMS.get(key) : undefined;
    return form ?? failingSchema('Expected exactly one of: predicate, and, or, not.');
  },
);

const parts = z
  .array(snippetConstraintSchema)
  .min(1, { error: 'This is empty. Give it a predicate.' });

const FORMS = new Map<string, z.ZodType<SnippetConstraint>>([
  ['predicate', strictMapping({ predicate }).transform((written) => written.predicate)],
  ['and', strictMapping({ and: parts }).transform(({ and }) => join(and, 'and'))],
  ['or', strictMapping({ or: parts }).transform(({ or }) => join(or, 'or'))],
  [
    'not',
    strictMapping({ not: oneOrMore(snippetConstraintSchema) }).transform(({ not }) => noneOf(not)),
  ],
]);

function join(all: readonly SnippetConstraint[], operator: 'and' | 'or'): SnippetConstraint {
  const words = all.map((part) => part.words).join(` ${operator} `);
  return {
    words: all.length > 1 ? `(${words})` : words,
    reads: all.flatMap(({ reads }) => reads),
    holds: (scope, inDoubt) =>
      combineTristate(all, operator === 'or', (part) => part.holds(scope, inDoubt)),
  };
}

function noneOf(all: readonly SnippetConstraint[]): SnippetConstraint {
  const { words, reads, holds } = join(all, 'or');
  return {
    words: `it is not so that ${words}`,
    reads,
    holds: (scope, inDoubt) => negateTristate(holds(scope, !inDoubt)),
  };
}

function compare(
  lhs: SnippetOperand,
  verb: string,
  rhs: SnippetOperand,
  test: ValueComparison,
): SnippetConstraint {
  const words = `${lhs.words} ${verb} ${rhs.words}`;
  const doubt: Indeterminate = {
    code: 'fact-missing',
    text: `In ${words}, a value is missing or cannot be read as that type.`,
  };
  return {
    words,
    reads: [...lhs.reads, ...rhs.reads],
    holds: (scope, inDoubt) => {
      // As for an argument, a rule that refuses needs one element of a list, and one that allows needs all.
      const judge = (left: unknown, right: unknown): Tristate => {
        const answer = test(left, right);
        if (answer !== undefined) {
          return answer;
        }
        if (isFilledList(right)) {
          return combineTristate(right, inDoubt, (item) => judge(left, item));
        }
        if (isFilledList(left) && test !== containsOrHas) {
          return combineTristate(left, inDoubt, (item) => judge(item, right));
        }
        const text = [left, right]
          .map((side) => side instanceof CsvCell && side.problem)
          .find(Boolean);
        scope.note(text ? { ...doubt, text } : doubt);
        return inDoubt;
      };
      const [left, right] = [lhs.value(scope), rhs.value(scope)];
      return left === UNKNOWN_FACT || right === UNKNOWN_FACT ? undefined : judge(left, right);
    },
  };
}

/** A list contains its elements, and not the parts of their text. */
function containsOrHas(whole: unknown, part: unknown): boolean | undefined {
  if (!Array.isArray(whole)) {
    return SNIPPET_COMPARISONS.Contains.test(whole, part);
  }
  return part === undefined
    ? undefined
    : combineTristate(whole, true, (item) => SNIPPET_COMPARISONS.EqualTo.test(item, part));
}

function isFilledList(value: unknown): value is unknown[] {
  return Array.isArray(value) && value.length > 0;
}
