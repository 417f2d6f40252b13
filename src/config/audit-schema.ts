/** `audit:`, which sets the OTLP export and the retention of the audit log. */
import { z } from 'zod';
import { nullAsEmpty, oneOf, optionalSection, strictMapping } from '../policy/syntax/shapes.js';
import { serviceConnectionShape } from './service-schema.js';
import { DAY_MS, durationSchema, HOUR_MS, withoutVariablesSchema } from './value-schemas.js';

const MEGABYTE = 1e6;
const GIGABYTE = 1e9;
const SIZE_ERROR = 'Expected a size such as 500MB or 2GB.';
const TIME_UNITS = { day: DAY_MS, hour: HOUR_MS };

const size = z
  .string({ error: SIZE_ERROR })
  .regex(/^\d+(\.\d+)? ?[MG]B$/, { error: SIZE_ERROR })
  .transform((text) => Math.round(parseFloat(text) * (text.endsWith('GB') ? GIGABYTE : MEGABYTE)))
  .refine((bytes) => bytes >= MEGABYTE, { error: 'This must be at least 1MB.' });

/** "6m" means minutes. The minimum keeps a user who meant months from losing the log. */
const age = durationSchema.refine((milliseconds) => milliseconds >= TIME_UNITS.hour, {
  error: 'This must be at least 1h. Write months and years in days, such as 180d.',
});

export const retentionSchema = strictMapping({
  max_age: age.optional(),
  max_size: size.optional(),
});

/** In milliseconds and in bytes. */
export type RetentionConfig = Readonly<z.output<typeof retentionSchema>>;

/** Completes "the log is kept …". */
export function describeRetentionLimits({ max_age, max_size }: RetentionConfig): string {
  const limits = [
    max_age && `for ${describeAge(max_age)}`,
    max_size && `within ${describeSize(max_size)}`,
  ];
  return limits.filter(Boolean).join(' and ') || 'whole';
}

function describeAge(milliseconds: number): string {
  const unit = milliseconds % TIME_UNITS.day === 0 ? 'day' : 'hour';
  const format = new Intl.NumberFormat('en', { style: 'unit', unit, unitDisplay: 'long' });
  return format.format(milliseconds / TIME_UNITS[unit]);
}

function describeSize(bytes: number): string {
  return bytes >= GIGABYTE ? `${bytes / GIGABYTE} GB` : `${bytes / MEGABYTE} MB`;
}

const otlp = strictMapping({
  ...serviceConnectionShape,
  arguments: oneOf(['all', 'none']).default('all'),
  attributes: nullAsEmpty(z.record(z.string().min(1), withoutVariablesSchema(z.string())), {}),
  compression: oneOf(['gzip', 'none']).default('gzip'),
  interval_seconds: z.number().min(0.05).max(3600).default(5),
  timeout_seconds: z.number().positive().max(300).default(10),
});

export const auditSchema = optionalSection({
  otlp: otlp.optional(),
  retention: retentionSchema.optional(),
});

/** `headers` may still hold variables. */
export type OtlpConfig = Readonly<z.output<typeof otlp>>;
