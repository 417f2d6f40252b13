/** The schemas of single values that several sections of the config share. */
import { z } from 'zod';
import { withJsonSchemaForms } from '../policy/syntax/shapes.js';
import { BAD_VARIABLE_MESSAGE, hasValidVariables } from './variables.js';

const text = z.string().refine((value) => !value.includes('\0'), {
  error: 'This must not contain a NUL character.',
});

/** Text that may hold variables. */
export const variableTextSchema = text.refine(hasValidVariables, { error: BAD_VARIABLE_MESSAGE });

/** Marks a value that `readYamlValues` keeps as written, even if YAML reads it as a number. */
export function withoutVariablesSchema(schema: z.ZodString): z.ZodString {
  return withJsonSchemaForms(schema.clone(), () => [z.string(), z.number(), z.boolean()]);
}

export const filePathSchema = text.min(1).refine((value) => !value.includes('${'), {
  error: 'Variables are not filled in here. Use ~, or a path relative to the config.',
});

export const profileUrlSchema = z.string().refine((url) => URL.parse(url) && !/\s/.test(url), {
  error: 'A profile is named by one whole URL, such as https://example.com/profiles/baseline.',
});

export const MEBIBYTE = 1024 * 1024;

export function byteLimitSchema(maxMebibytes: number): z.ZodNumber {
  const maxBytes = maxMebibytes * MEBIBYTE;
  return z.int().min(1).max(maxBytes);
}

export const HOUR_MS = 60 * 60_000;
export const DAY_MS = 24 * HOUR_MS;

const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400 };
const EXPECTED = 'Expected a duration such as 30s, 5m, 1h or 1d.';

/** Parses a duration into milliseconds. */
export const durationSchema = z
  .string({ error: EXPECTED })
  .regex(/^\d+(\.\d+)?[smhd]$/, { error: EXPECTED })
  // The cast holds because of the pattern.
  .transform((text) => parseFloat(text) * SECONDS[text.slice(-1) as keyof typeof SECONDS] * 1000)
  .refine((milliseconds) => milliseconds > 0, { error: 'This must be longer than 0s.' });
