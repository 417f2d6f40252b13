import { z } from 'zod';

export const HOUR_MS = 60 * 60_000;
export const DAY_MS = 24 * HOUR_MS;

const UNIT_MS = { s: 1000, m: 60_000, h: HOUR_MS, d: DAY_MS };
const EXPECTED = 'Expected a duration such as 30s, 5m, 1h or 1d.';

/** Gives milliseconds. */
export const duration = z
  .string({ error: EXPECTED })
  .regex(/^\d+(\.\d+)?[smhd]$/, { error: EXPECTED })
  // The cast holds because of the pattern.
  .transform((text) => parseFloat(text) * UNIT_MS[text.slice(-1) as keyof typeof UNIT_MS])
  .refine((milliseconds) => milliseconds > 0, { error: 'This must be more than nothing.' });
