/** Checks a value against a schema. No finding quotes a value, since it may be a secret. */
import { z } from 'zod';

export interface ConfigFinding {
  readonly path: ConfigPath;
  readonly message: string;
  /** Set if the last key of `path` is unknown. Lists the keys that are valid there. */
  readonly knownKeys?: readonly string[];
}

type Parsed<Value> =
  | { readonly ok: true; readonly value: Value }
  | { readonly ok: false; readonly findings: readonly ConfigFinding[] };

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  array: 'a list, such as [a, b]',
  object: 'a mapping of keys to values',
  record: 'a mapping of keys to values',
};

export function parseWithFindings<Value>(schema: z.ZodType<Value>, input: unknown): Parsed<Value> {
  const result = schema.safeParse(input, { error: describeIssue });
  return result.success
    ? { ok: true, value: result.data }
    : { ok: false, findings: result.error.issues.flatMap(toFindings) };
}

/** Returns `z.NEVER`, so that a transform can return the result. */
export function addZodFinding(context: z.RefinementCtx, finding: ConfigFinding): never {
  const { path, message, knownKeys } = finding;
  context.addIssue({ code: 'custom', path: [...path], message, params: { knownKeys } });
  return z.NEVER;
}

function toFindings(issue: z.core.$ZodIssue): ConfigFinding[] {
  if (issue.code === 'invalid_key') {
    return issue.issues.map(({ message }) => ({ path: issue.path, message }));
  }
  // Only `addZodFinding` and `strictMapping` set this parameter.
  const params =
    issue.code === 'custom' ? (issue.params as Partial<ConfigFinding> | undefined) : {};
  return [{ path: issue.path, message: issue.message, knownKeys: params?.knownKeys }];
}

function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return describeWrongType(issue.expected, issue.input);
    case 'too_small':
      return issue.origin === 'string'
        ? 'This must not be empty.'
        : `This must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}.`;
    case 'too_big':
      return `This must be at most ${issue.maximum}.`;
    default:
      return undefined;
  }
}

function describeWrongType(type: string, input: unknown): string {
  const expected = TYPE_NAMES[type] ?? type;
  if (input === undefined || input === null) {
    return `The value is missing. Write ${expected}.`;
  }
  if (type === 'string' && typeof input !== 'object') {
    return 'Expected text, but YAML reads this as a number or a boolean. Put it in quotes.';
  }
  if (type === 'number' && typeof input === 'string') {
    return 'Expected a number. Write digits only, with no quotes or unit.';
  }
  return `Expected ${expected}.`;
}
/** The keys and indexes that lead to a value of the config. */
export type ConfigPath = readonly PropertyKey[];

/** For example `servers.files.policy.rules[2]`. */
export function formatConfigPath(path: ConfigPath): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}
