/** The config's schema as JSON Schema, for editors. The loader checks more than it can express. */
import { z } from 'zod';
import { jsonSchemaHints } from '../policy/syntax/shapes.js';
import { configSchema } from './schema.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

export function configJsonSchema(whole: z.ZodType = configSchema): JsonSchema {
  const $defs: Record<string, JsonSchema> = {};
  const names = new Map<z.core.$ZodType, string>();

  // A condition contains conditions, so each schema with several forms is defined once, by name.
  const refer = (schema: z.core.$ZodType, forms: () => readonly z.ZodType[]): string => {
    const name = names.get(schema) ?? `form${names.size + 1}`;
    if (!names.has(schema)) {
      names.set(schema, name);
      $defs[name] = { anyOf: forms().map(convert) };
    }
    return `#/$defs/${name}`;
  };

  const convert = (schema: z.ZodType): JsonSchema => {
    const converted = z.toJSONSchema(schema, {
      io: 'input',
      unrepresentable: 'any',
      override: ({ zodSchema, jsonSchema }) => {
        const hints = jsonSchemaHints.get(zodSchema);
        if (hints?.forms) {
          Object.keys(jsonSchema).forEach((key) => Reflect.deleteProperty(jsonSchema, key));
          jsonSchema.$ref = refer(zodSchema, hints.forms);
        }
        Object.assign(jsonSchema, hints?.json?.(convert));
      },
    });
    delete converted.$schema;
    return converted;
  };

  const root = convert(whole);
  return {
    $schema: 'https://json-schema.org/draft/2020-12/schema',
    title: 'MCP Firewall config',
    ...root,
    $defs,
  };
}
