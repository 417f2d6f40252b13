/** Building blocks for the config's schemas. They give clearer errors than zod's own. */
import { z } from 'zod';
import { addZodFinding, parseWithFindings, type ConfigPath } from './findings.js';
import { didYouMean } from './suggest.js';

/** Tells the JSON Schema generator what a schema accepts, where zod cannot derive that. */
export const jsonSchemaHints = new WeakMap<
  z.core.$ZodType,
  {
    /** The schema accepts any of these forms. */
    readonly forms?: () => readonly z.ZodType[];
    /** Returns further JSON Schema keywords. */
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

/** A mapping that reports each unknown key as a separate finding. */
export function strictMapping<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const params = { knownKeys: Object.keys(shape) };
  const unknownKey = z.custom(() => false, { error: 'Unknown key', params });
  jsonSchemaHints.set(unknownKey, { json: () => ({ not: {} }) });
  return z.object(shape).catchall(unknownKey);
}

/** Treats null like an absent key. YAML gives null once everything below a key is commented out. */
export function nullAsEmpty<Value>(schema: z.ZodType<Value>, empty: object): z.ZodType<Value> {
  const filled = z.preprocess((input) => input ?? empty, schema);
  return withJsonSchemaForms(filled, () => [schema, z.null()]).prefault(empty);
}

/** A mapping that may be left out, in which case the defaults of its keys apply. */
export function optionalSection<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return nullAsEmpty(strictMapping(shape), {});
}

export function oneOf<const Words extends readonly string[]>(
  words: Words,
): z.ZodType<Words[number]> {
  return z.enum(words, {
    error: ({ input }) =>
      `Unknown value. ${didYouMean(typeof input === 'string' ? input : '', words)}`,
  });
}

/** Chooses a schema from the input's shape. A union would report the errors of every form. */
export function schemaByInput<Value>(
  forms: () => readonly z.ZodType[],
  pick: (input: unknown) => z.ZodType<Value>,
): z.ZodType<Value> {
  return withJsonSchemaForms(z.unknown(), forms).transform((input, context) =>
    parseNestedSchema(pick(input), input, context, []),
  );
}

/** Parses with `second` if `isSecond` accepts the input, and with `first` otherwise. */
export function eitherSchema<First, Second>(
  first: z.ZodType<First>,
  second: z.ZodType<Second>,
  isSecond: (input: unknown) => boolean,
): z.ZodType<First | Second> {
  return schemaByInput<First | Second>(
    () => [first, second],
    (input) => (isSecond(input) ? second : first),
  );
}

export function oneOrMore<Value>(schema: z.ZodType<Value>): z.ZodType<Value[]> {
  const single = schema.transform((value) => [value]);
  return eitherSchema(single, z.array(schema).min(1), Array.isArray);
}

type TextStep<Value> = (text: string, context: z.RefinementCtx) => Value;

/** A zod transform that reports `message` if `parse` returns undefined. */
export function zodTextTransform<Value>(
  parse: (text: string) => Value | undefined,
  message: string,
): TextStep<Value> {
  return (text, context) => parse(text) ?? addZodFinding(context, { path: [], message });
}

/** A zod refinement that reports the message which `findProblem` returns, if it returns one. */
export function zodTextCheck(findProblem: (text: string) => string | undefined): TextStep<void> {
  return (text, context) => {
    const message = findProblem(text);
    if (message !== undefined) {
      addZodFinding(context, { path: [], message });
    }
  };
}

/** Parses the part at `path` inside a transform, and passes its findings on. */
export function parseNestedSchema<Value>(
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
    addZodFinding(context, { ...finding, path: [...path, ...finding.path] });
  }
  return z.NEVER;
}

export function failingSchema(message: string): z.ZodType<never> {
  return z.never({ error: message });
}

export function hasKey(input: unknown, key: string): boolean {
  return isMapping(input) && key in input;
}

export function isMapping(input: unknown): input is Record<string, unknown> {
  return typeof input === 'object' && input !== null && !Array.isArray(input);
}
