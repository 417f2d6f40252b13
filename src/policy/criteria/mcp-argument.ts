import { z } from 'zod';
import { budgetDoubt, WorkBudget } from '../budget.js';
import { UNKNOWN, type Facts } from '../facts.js';
import { isMapping, refusal } from '../syntax/shapes.js';
import { suggest } from '../syntax/suggest.js';
import { combine, type Truth } from '../truth.js';
import { valueMatcher } from '../value-matcher.js';
import { codes, type Check, type Surroundings } from './criterion.js';

const WITH_DOTS = 'Write the path with dots, as in a.b, paths.* or paths.0.';
const COSTLY_STEPS = 1000;
const FEW_KEYS = 8;
const MAX_KEY_LENGTH = 4096;

/** The keys of a large object are folded once for all rules. Null stands for several that fold alike. */
const foldedKeys = new WeakMap<object, Map<string, string | null>>();

export const argumentPath = z
  .string()
  .regex(/^[^.[\]]+(\.[^.[\]]+)*$/, { error: WITH_DOTS })
  .transform((path) => path.split('.'));

export function mcpArgument(path: string): z.ZodType<Check> {
  const steps = argumentPath.safeParse(path).data;
  if (!steps) {
    return refusal(WITH_DOTS);
  }
  return valueMatcher.transform((test): Check => ({
    matches: remembered((facts, inDoubt) =>
      reach(facts.arguments, steps, inDoubt, (value) => test(value, facts, inDoubt)),
    ),
    reason: codes('mcp-argument'),
    doubt: budgetDoubt,
    warnings: (surroundings) => [...test.warnings, ...doubts(steps, surroundings)],
  }));
}

/** A rule is run again to explain its verdict. A costly answer is kept, so that it is paid for once. */
function remembered(matches: Check['matches']): Check['matches'] {
  const costly = new WeakMap<WorkBudget, Map<boolean, Truth>>();
  return (given, inDoubt) => {
    if (given.method !== 'tools/call' && given.method !== 'prompts/get') {
      return false;
    }
    const budget = given.budget ?? new WorkBudget();
    const facts: Facts = given.budget ? given : { ...given, budget };
    const { spent } = budget;
    const answers = spent > COSTLY_STEPS ? costly.get(budget) : undefined;
    if (answers?.has(inDoubt)) {
      return answers.get(inDoubt);
    }
    const truth = matches(facts, inDoubt);
    if (budget.spent - spent > COSTLY_STEPS) {
      costly.set(budget, new Map(answers).set(inDoubt, truth));
    }
    return truth;
  };
}

/** A rule that refuses needs one element of a list to match, and one that allows needs them all. */
export function reach(
  value: unknown,
  steps: readonly string[],
  inDoubt: boolean,
  test: (value: unknown) => Truth,
  depth = 0,
): Truth {
  const step = steps[depth];
  if (step === undefined || value === undefined) {
    return test(value);
  }
  if (value === UNKNOWN) {
    return undefined;
  }
  if (Array.isArray(value)) {
    const onward = (item: unknown): Truth => reach(item, steps, inDoubt, test, depth + 1);
    if (step !== '*') {
      return /^\d+$/.test(step) ? onward(value[Number(step)]) : inDoubt;
    }
    return value.length === 0 ? test(undefined) : combine(value, inDoubt, onward);
  }
  if (!isMapping(value) || step === '*' || hasCaseTwin(value, step)) {
    return inDoubt;
  }
  return reach(
    Object.hasOwn(value, step) ? value[step] : undefined,
    steps,
    inDoubt,
    test,
    depth + 1,
  );
}

/** Servers in Go and .NET read `Path` as `path`. */
function hasCaseTwin(object: object, key: string): boolean {
  let byFold = foldedKeys.get(object);
  if (!byFold) {
    const keys = Object.keys(object);
    if (keys.length <= FEW_KEYS) {
      // A much longer key cannot fold to the same text.
      const mayBeTwin = (other: string): boolean => other !== key && other.length <= key.length * 6;
      return keys.some((other) => mayBeTwin(other) && fold(other) === fold(key));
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

function doubts([name = '', next]: readonly string[], { tools }: Surroundings): string[] {
  if (!tools?.length || tools.some(({ parameters }) => !parameters)) {
    return [];
  }
  const types = tools.flatMap(({ parameters = {} }) =>
    Object.hasOwn(parameters, name) ? [parameters[name]] : [],
  );
  if (types.length === 0) {
    const known = [...new Set(tools.flatMap(({ parameters = {} }) => Object.keys(parameters)))];
    const advice = known.length > 0 ? ` ${suggest(name, known)}` : '';
    return [`No tool that the rule applies to has an argument ${JSON.stringify(name)}.${advice}`];
  }
  const isList = next === undefined && types.every((type) => type === 'array');
  return isList ? [`This argument is a list. To match its elements, write ${name}.*`] : [];
}
