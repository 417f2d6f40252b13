/** The building blocks of the schemas, chosen for the errors that they give. */
import { z } from 'zod';
import { addFinding, parseWithFindings, type ConfigPath } from './findings.js';
import { didYouMean } from './suggest.js';

/** What a schema takes, where a JSON Schema cannot be read off it. */
export const jsonSchemaHints = new WeakMap<
  z.core.$ZodType,
  {
    /** Any of these. */
    readonly forms?: () => readonly z.ZodType[];
    /** Keywords to add. */
    readonly json?: (convert: (schema: z.ZodType) => object) => object;
  }
>();

export function withJsonSchemaForms<Schema extends z.ZodType>(
  schema: Schema,
  forms: () => readonly z.ZodType[],
): Schema {
  jsonSchemaHints.set(schema, { forms });
  return schema;
}

/** A mapping in which each unknown key is a finding of its own. */
export function strictMapping<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const params = { knownKeys: Object.keys(shape) };
  const unknownKey = z.custom(() => false, { error: 'Unknown key', params });
  jsonSchemaHints.set(unknownKey, { json: () => ({ not: {} }) });
  return z.object(shape).catchall(unknownKey);
}

/** YAML reads a key as null once all below it is commented out. That is the same as no key. */
export function nullAsEmpty<Value>(schema: z.ZodType<Value>, empty: object): z.ZodType<Value> {
  const filled = z.preprocess((input) => input ?? empty, schema);
  return withJsonSchemaForms(filled, () => [schema, z.null()]).prefault(empty);
}

export function oneOf<const Words extends readonly string[]>(
  words: Words,
): z.ZodType<Words[number]> {
  return z.enum(words, {
    error: ({ input }) =>
      `Unknown value. ${didYouMean(typeof input === 'string' ? input : '', words)}`,
  });
}

/** Picks a schema by the look of the input, where a union would report the faults of every form. */
export function schemaByInput<Value>(
  forms: () => readonly z.ZodType[],
  pick: (input: unknown) => z.ZodType<Value>,
): z.ZodType<Value> {
  return withJsonSchemaForms(z.unknown(), forms).transform((input, context) =>
    parseNested(pick(input), input, context, []),
  );
}

export function oneOrMore<Value>(schema: z.ZodType<Value>): z.ZodType<Value[]> {
  const list = z.array(schema).min(1);
  return schemaByInput(
    () => [schema, list],
    (input) => (Array.isArray(input) ? list : schema.transform((value) => [value])),
  );
}

/** For use in a transform: parses the part at `path`, and passes its findings on. */
export function parseNested<Value>(
  schema: z.ZodType<Value>,
  input: unknown,
  context: z.RefinementCtx,
  path: ConfigPath,
): Value {
  const parsed = parseWithFindings(schema, input);
  if (parsed.ok) {
    return parsed.value;
  }
  for (const finding of parsed.findings) {
    addFinding(context, { ...finding, path: [...path, ...finding.path] });
  }
  return z.NEVER;
}

export function failingSchema(message: string): z.ZodType<never> {
  return z.never({ error: message });
}

export function isMapping(input: unknown): input is Record<string, unknown> {
  return typeof input === 'object' && input !== null && !Array.isArray(input);
}
