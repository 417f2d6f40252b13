import { z } from 'zod';
import { explainBudgetExceeded, WorkBudget } from '../budget.js';
import { UNKNOWN_FACT, type PolicyFacts } from '../facts.js';
import { failingSchema, isMapping } from '../syntax/shapes.js';
import { didYouMean } from '../syntax/suggest.js';
import { combineTristate, type Tristate } from '../tristate.js';
import { valueMatcher, type ValueMatcher } from '../value-matcher.js';
import {
  quoteValue,
  reasonCodePair,
  type Clause,
  type CriterionCheck,
  type LintContext,
  type MaskSecrets,
} from './criterion.js';

const WITH_DOTS = 'Write the path with dots, as in a.b, paths.* or paths.0.';
const COSTLY_STEPS = 1000;
const FEW_KEYS = 8;
const MAX_KEY_LENGTH = 4096;

/** The case-folded keys of large objects, shared by all rules. Null marks keys that collide. */
const foldedKeys = new WeakMap<object, Map<string, string | null>>();

export const argumentPathSchema = z
  .string()
  .regex(/^[^.[\]]+(\.[^.[\]]+)*$/, { error: WITH_DOTS })
  .transform((path) => path.split('.'));

export function mcpArgumentCriterion(path: string): z.ZodType<CriterionCheck> {
  const steps = argumentPathSchema.safeParse(path).data;
  if (!steps) {
    return failingSchema(WITH_DOTS);
  }
  return valueMatcher.transform((test): CriterionCheck => ({
    matches: memoizeIfCostly((facts, inDoubt) =>
      testArgumentAtPath(facts.arguments, steps, inDoubt, (value) => test(value, facts, inDoubt)),
    ),
    reason: reasonCodePair('mcp-argument'),
    explain: (facts, matched, mask) =>
      hasArguments(facts)
        ? explainArgument(steps, test, facts, matched, mask)
        : { text: 'this is not a tool call' },
    whyIndeterminate: explainBudgetExceeded,
    warnings: (context) => [...test.warnings, ...lintArgumentPath(steps, context)],
  }));
}

function hasArguments({ method }: PolicyFacts): boolean {
  return method === 'tools/call' || method === 'prompts/get';
}

/** A rule runs again to give its reasons. A costly result is cached, so it is paid for once. */
function memoizeIfCostly(matches: CriterionCheck['matches']): CriterionCheck['matches'] {
  const costly = new WeakMap<WorkBudget, Map<boolean, Tristate>>();
  return (given, inDoubt) => {
    if (!hasArguments(given)) {
      return false;
    }
    const budget = given.budget ?? new WorkBudget();
    const facts: PolicyFacts = given.budget ? given : { ...given, budget };
    const { spent } = budget;
    const answers = spent > COSTLY_STEPS ? costly.get(budget) : undefined;
    if (answers?.has(inDoubt)) {
      return answers.get(inDoubt);
    }
    const result = matches(facts, inDoubt);
    if (budget.spent - spent > COSTLY_STEPS) {
      costly.set(budget, new Map(answers).set(inDoubt, result));
    }
    return result;
  };
}

/** Of a list, a `deny` or `ask` rule needs one element to match, and an `allow` rule needs all. */
export function testArgumentAtPath(
  value: unknown,
  steps: readonly string[],
  inDoubt: boolean,
  test: (value: unknown) => Tristate,
  depth = 0,
): Tristate {
  const step = steps[depth];
  if (step === undefined || value === undefined) {
    return test(value);
  }
  if (value === UNKNOWN_FACT) {
    return undefined;
  }
  const descend = (child: unknown): Tristate =>
    testArgumentAtPath(child, steps, inDoubt, test, depth + 1);
  if (Array.isArray(value)) {
    if (step !== '*') {
      return /^\d+$/.test(step) ? descend(value[Number(step)]) : inDoubt;
    }
    return value.length === 0 ? test(undefined) : combineTristate(value, inDoubt, descend);
  }
  if (!isMapping(value) || step === '*' || hasCaseVariant(value, step)) {
    return inDoubt;
  }
  return descend(Object.hasOwn(value, step) ? value[step] : undefined);
}

/** Follows the path as `testArgumentAtPath` does, to the one value that gave the result `matched`. */
function explainArgument(
  steps: readonly string[],
  test: ValueMatcher,
  facts: PolicyFacts,
  matched: boolean,
  mask: MaskSecrets,
): Clause {
  const visit = (value: unknown, path: readonly string[]): Clause => {
    const subject = path.length > 0 ? `the argument ${path.join('.')}` : '"arguments"';
    const step = steps[path.length];
    if (step === undefined || value === undefined || value === UNKNOWN_FACT) {
      const whole = [...path, ...steps.slice(path.length)].join('.');
      return test.explain(`the argument ${whole}`, value, facts, matched, mask);
    }
    if (Array.isArray(value) && step === '*') {
      return visitList(value, path, subject);
    }
    if (Array.isArray(value) && /^\d+$/.test(step)) {
      return visit(value[Number(step)], [...path, step]);
    }
    if (!isMapping(value) || step === '*') {
      const expected = step === '*' ? 'a list' : 'an object';
      const text = `${subject} is ${quoteValue(value, mask)}, where the rule expects ${expected}`;
      return { text, isInDoubt: true };
    }
    if (hasCaseVariant(value, step)) {
      const text = `the call spells the argument ${[...path, step].join('.')} in another case, which some servers accept and others ignore`;
      return { text, isInDoubt: true };
    }
    return visit(Object.hasOwn(value, step) ? value[step] : undefined, [...path, step]);
  };

  const visitList = (list: unknown[], path: readonly string[], subject: string): Clause => {
    if (list.length === 0) {
      return { text: `${subject} is an empty list` };
    }
    const agrees = (item: unknown): boolean =>
      testArgumentAtPath(
        item,
        steps,
        matched,
        (it) => test(it, facts, matched),
        path.length + 1,
      ) !== !matched;
    const index = Math.max(list.findIndex(agrees), 0);
    const clause = visit(list[index], [...path, String(index)]);
    return clause.isInDoubt || (index === 0 && list.every(agrees))
      ? clause
      : { ...clause, isDecidedByItem: true };
  };

  return visit(facts.arguments, []);
}

/** Servers in Go and .NET read `Path` as `path`. */
function hasCaseVariant(object: object, key: string): boolean {
  let byFold = foldedKeys.get(object);
  if (!byFold) {
    const keys = Object.keys(object);
    if (keys.length <= FEW_KEYS) {
      // A much longer key cannot fold to the same text.
      const mayCollide = (other: string): boolean =>
        other !== key && other.length <= key.length * 6;
      return keys.some((other) => mayCollide(other) && fold(other) === fold(key));
    }
    byFold = new Map();
    for (const other of keys.filter(({ length }) => length <= MAX_KEY_LENGTH)) {
      byFold.set(fold(other), byFold.has(fold(other)) ? null : other);
    }
    foldedKeys.set(object, byFold);
  }
  const found = byFold.get(fold(key));
  return found !== undefined && found !== key;
}

function fold(text: string): string {
  return text.toUpperCase().toLowerCase();
}

function lintArgumentPath([name = '', next]: readonly string[], { tools }: LintContext): string[] {
  if (!tools?.length || tools.some(({ parameters }) => !parameters)) {
    return [];
  }
  const types = tools.flatMap(({ parameters = {} }) =>
    Object.hasOwn(parameters, name) ? [parameters[name]] : [],
  );
  if (types.length === 0) {
    const known = [...new Set(tools.flatMap(({ parameters = {} }) => Object.keys(parameters)))];
    const advice = known.length > 0 ? ` ${didYouMean(name, known)}` : '';
    return [`No tool that the rule applies to has an argument ${JSON.stringify(name)}.${advice}`];
  }
  const isList = next === undefined && types.every((type) => type === 'array');
  return isList ? [`This argument is a list. To match its elements, write ${name}.*`] : [];
}
