/** The building blocks of the schemas, chosen for the errors that they give. */
import { z } from 'zod';
import { parseWith, report } from './findings.js';
import type { Path } from './path.js';
import { suggest } from './suggest.js';

/** A mapping in which each unknown key is a finding of its own. */
export function mapping<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const params = { knownKeys: Object.keys(shape) };
  const unknownKey = z.custom(() => false, { error: 'Unknown key', params });
  return z.object(shape).catchall(unknownKey);
}

/** YAML reads a key as null once all below it is commented out. That is the same as no key. */
export function orEmpty<Value>(schema: z.ZodType<Value>, empty: object): z.ZodType<Value> {
  return z.preprocess((input) => input ?? empty, schema).prefault(empty);
}

export function oneOf<const Words extends readonly string[]>(
  words: Words,
): z.ZodType<Words[number]> {
  return z.enum(words, {
    error: ({ input }) =>
      `Unknown value. ${suggest(typeof input === 'string' ? input : '', words)}`,
  });
}

/** Picks a schema by the look of the input, where a union would report the faults of every form. */
export function byForm<Value>(pick: (input: unknown) => z.ZodType<Value>): z.ZodType<Value> {
  return z.unknown().transform((input, context) => parsePart(pick(input), input, context, []));
}

export function oneOrMore<Value>(schema: z.ZodType<Value>): z.ZodType<Value[]> {
  return byForm((input) =>
    Array.isArray(input) ? z.array(schema).min(1) : schema.transform((value) => [value]),
  );
}

/** For use in a transform: parses the part at `path`, and passes its findings on. */
export function parsePart<Value>(
  schema: z.ZodType<Value>,
  input: unknown,
  context: z.RefinementCtx,
  path: Path,
): Value {
  const parsed = parseWith(schema, input);
  if (parsed.ok) {
    return parsed.value;
  }
  for (const finding of parsed.findings) {
    report(context, { ...finding, path: [...path, ...finding.path] });
  }
  return z.NEVER;
}

export function refusal(message: string): z.ZodType<never> {
  return z.never({ error: message });
}

export function isMapping(input: unknown): input is Record<string, unknown> {
  return typeof input === 'object' && input !== null && !Array.isArray(input);
}
