/** The kinds of text that a server's settings are made of. */
import { z } from 'zod';
import { BAD_REFERENCE, hasValidReferences } from './variables.js';

const text = z.string().refine((value) => !value.includes('\0'), {
  error: 'This must not contain a NUL character.',
});

/** Text that may hold variables. */
export const template = text.refine(hasValidReferences, { error: BAD_REFERENCE });

export const filePath = text.min(1).refine((value) => !value.includes('${'), {
  error: 'Variables are not filled in here. Use ~, or a path relative to the config.',
});

export const profileUrl = z.string().refine((value) => URL.canParse(value) && !/\s/.test(value), {
  error: 'A profile is named by one whole URL, such as https://example.com/profiles/baseline.',
});
