/** The kinds of text that a server's settings are made of. */
import { z } from 'zod';
import { takes } from '../policy/syntax/shapes.js';
import { BAD_REFERENCE, hasValidReferences } from './variables.js';

const text = z.string().refine((value) => !value.includes('\0'), {
  error: 'This must not contain a NUL character.',
});

/** Text that may hold variables. */
export const template = text.refine(hasValidReferences, { error: BAD_REFERENCE });

/** The config's reader gives such a value as the text that was written, whatever YAML would make of it. */
export function passedOn(schema: z.ZodString): z.ZodString {
  return takes(schema.clone(), () => [z.string(), z.number(), z.boolean()]);
}

export const filePath = text.min(1).refine((value) => !value.includes('${'), {
  error: 'Variables are not filled in here. Use ~, or a path relative to the config.',
});

export const profileUrl = z
  .string()
  .refine((value) => URL.parse(value) !== null && !/\s/.test(value), {
    error: 'A profile is named by one whole URL, such as https://example.com/profiles/baseline.',
  });
