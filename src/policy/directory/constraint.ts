/** A snippet document's `condition`: predicates, joined by `and`, `or` and `not`. */
import { z } from 'zod';
import { UNKNOWN } from '../facts.js';
import { wholeExpression } from '../patterns.js';
import { byForm, isMapping, mapping, oneOf, oneOrMore, refusal } from '../syntax/shapes.js';
import { combine, not, type Truth } from '../truth.js';
import { asText, Cell, COMPARISONS, type Comparison } from './compare.js';
import type { Doubt } from './graph.js';
import { keysOf, operandSchema, type Operand, type Reading, type Scope } from './operand.js';

export interface DoubtingScope extends Scope {
  readonly note: (doubt: Doubt) => void;
}

export interface Constraint {
  readonly words: string;
  readonly reads: readonly Reading[];
  /** `inDoubt` is the answer for a value that is missing or of another type. `not` turns it over. */
  readonly holds: (scope: DoubtingScope, inDoubt: boolean) => Truth;
}

const comparison = mapping({
  lhs: operandSchema,
  op: oneOf([...keysOf(COMPARISONS), 'RegexEqualTo']),
  rhs: operandSchema,
}).transform(({ lhs, op, rhs }) => {
  // The form below takes the last operator. It is listed here for the sake of suggestions.
  const { words, test } = COMPARISONS[op as keyof typeof COMPARISONS];
  return compare(lhs, words, rhs, op === 'Contains' ? containsOrHas : test);
});

const patternMatch = mapping({
  lhs: operandSchema,
  op: z.literal('RegexEqualTo'),
  rhs: mapping({ string: wholeExpression }),
}).transform(({ lhs, rhs: { string: pattern } }) => {
  const rhs = { words: JSON.stringify(pattern.text), reads: [], value: () => pattern.text };
  return compare(lhs, 'matches', rhs, (value) => {
    const text = asText(value);
    return text === undefined ? undefined : pattern.test(text);
  });
});

const predicate = byForm(
  () => [comparison, patternMatch],
  (input) => (isMapping(input) && input.op === 'RegexEqualTo' ? patternMatch : comparison),
);

export const constraintSchema: z.ZodType<Constraint> = byForm(
  () => [...FORMS.values()],
  (input) => {
    const [key = '', extra] = isMapping(input) ? Object.keys(input) : [];
    const form = extra === undefined ? FORMS.get(key) : undefined;
    return form ?? refusal('Expected exactly one of: predicate, and, or, not.');
  },
);

const parts = z.array(constraintSchema).min(1, { error: 'This is empty. Give it a predicate.' });

const FORMS = new Map<string, z.ZodType<Constraint>>([
  ['predicate', mapping({ predicate }).transform((written) => written.predicate)],
  ['and', mapping({ and: parts }).transform(({ and }) => join(and, 'and'))],
  ['or', mapping({ or: parts }).transform(({ or }) => join(or, 'or'))],
  ['not', mapping({ not: oneOrMore(constraintSchema) }).transform(({ not }) => noneOf(not))],
]);

function join(all: readonly Constraint[], operator: 'and' | 'or'): Constraint {
  const words = all.map((part) => part.words).join(` ${operator} `);
  return {
    words: all.length > 1 ? `(${words})` : words,
    reads: all.flatMap(({ reads }) => reads),
    holds: (scope, inDoubt) =>
      combine(all, operator === 'or', (part) => part.holds(scope, inDoubt)),
  };
}

function noneOf(all: readonly Constraint[]): Constraint {
  const { words, reads, holds } = join(all, 'or');
  return {
    words: `it is not so that ${words}`,
    reads,
    holds: (scope, inDoubt) => not(holds(scope, !inDoubt)),
  };
}

function compare(lhs: Operand, verb: string, rhs: Operand, test: Comparison): Constraint {
  const words = `${lhs.words} ${verb} ${rhs.words}`;
  const doubt: Doubt = {
    code: 'fact-missing',
    text: `In ${words}, a value is missing or cannot be read as that type.`,
  };
  return {
    words,
    reads: [...lhs.reads, ...rhs.reads],
    holds: (scope, inDoubt) => {
      // As for an argument, a rule that refuses needs one element of a list, and one that allows needs all.
      const judge = (left: unknown, right: unknown): Truth => {
        const answer = test(left, right);
        if (answer !== undefined) {
          return answer;
        }
        if (isFilledList(right)) {
          return combine(right, inDoubt, (item) => judge(left, item));
        }
        if (isFilledList(left) && test !== containsOrHas) {
          return combine(left, inDoubt, (item) => judge(item, right));
        }
        const text = [left, right]
          .map((side) => side instanceof Cell && side.problem)
          .find(Boolean);
        scope.note(text ? { ...doubt, text } : doubt);
        return inDoubt;
      };
      const [left, right] = [lhs.value(scope), rhs.value(scope)];
      return left === UNKNOWN || right === UNKNOWN ? undefined : judge(left, right);
    },
  };
}

/** A list contains its elements, and not the parts of their text. */
function containsOrHas(whole: unknown, part: unknown): boolean | undefined {
  if (!Array.isArray(whole)) {
    return COMPARISONS.Contains.test(whole, part);
  }
  return part === undefined
    ? undefined
    : combine(whole, true, (item) => COMPARISONS.EqualTo.test(item, part));
}

function isFilledList(value: unknown): value is unknown[] {
  return Array.isArray(value) && value.length > 0;
}
