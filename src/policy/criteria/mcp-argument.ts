import { z } from 'zod';
import { UNKNOWN } from '../facts.js';
import { isMapping, refusal } from '../syntax/shapes.js';
import { suggest } from '../syntax/suggest.js';
import { combine, type Truth } from '../truth.js';
import { valueMatcher } from '../value-matcher.js';
import { codes, type Check, type Surroundings } from './criterion.js';

const WITH_DOTS = 'Write the path with dots, as in a.b, paths.* or paths.0.';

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
    matches: (facts, inDoubt) =>
      (facts.method === 'tools/call' || facts.method === 'prompts/get') &&
      reach(facts.arguments, steps, inDoubt, (value) => test(value, facts, inDoubt)),
    reason: codes('mcp-argument'),
    warnings: (surroundings) => doubts(steps, surroundings),
  }));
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
  const fold = (text: string): string => text.toUpperCase().toLowerCase();
  return Object.keys(object).some((other) => other !== key && fold(other) === fold(key));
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
