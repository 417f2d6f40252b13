import { z } from 'zod';

export const HOUR_MS = 60 * 60_000;
export const DAY_MS = 24 * HOUR_MS;

const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400 };
const EXPECTED = 'Expected a duration such as 30s, 5m, 1h or 1d.';

/** Gives milliseconds. */
export const durationSchema = z
  .string({ error: EXPECTED })
  .regex(/^\d+(\.\d+)?[smhd]$/, { error: EXPECTED })
  // The cast holds because of the pattern.
  .transform((text) => parseFloat(text) * SECONDS[text.slice(-1) as keyof typeof SECONDS] * 1000)
  .refine((milliseconds) => milliseconds > 0, { error: 'This must be more than nothing.' });
