/** The kinds of text that a server's settings are made of. */
import { z } from 'zod';
import { withJsonSchemaForms } from '../policy/syntax/shapes.js';
import { BAD_VARIABLE_MESSAGE, hasValidVariables } from './variables.js';

const text = z.string().refine((value) => !value.includes('\0'), {
  error: 'This must not contain a NUL character.',
});

/** Text that may hold variables. */
export const textWithVariables = text.refine(hasValidVariables, { error: BAD_VARIABLE_MESSAGE });

/** The config's reader gives such a value as the text that was written, whatever YAML would make of it. */
export function verbatimText(schema: z.ZodString): z.ZodString {
  return withJsonSchemaForms(schema.clone(), () => [z.string(), z.number(), z.boolean()]);
}

export const filePathSchema = text.min(1).refine((value) => !value.includes('${'), {
  error: 'Variables are not filled in here. Use ~, or a path relative to the config.',
});

export const profileUrlSchema = z
  .string()
  .refine((value) => URL.parse(value) !== null && !/\s/.test(value), {
    error: 'A profile is named by one whole URL, such as https://example.com/profiles/baseline.',
  });
