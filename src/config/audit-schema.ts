/** `audit:`, which says where the log is shipped, and how much of it is kept. */
import { z } from 'zod';
import { mapping, oneOf, orEmpty } from '../policy/syntax/shapes.js';
import { locateTls } from './locate.js';
import { retentionSchema } from './retention-schema.js';
import { serviceKeys } from './service-schema.js';
import { passedOn } from './text-schema.js';

const otlp = mapping({
  ...serviceKeys,
  arguments: oneOf(['all', 'none']).default('all'),
  attributes: orEmpty(z.record(z.string().min(1), passedOn(z.string())), {}),
  compression: oneOf(['gzip', 'none']).default('gzip'),
  interval_seconds: z.number().min(0.05).max(3600).default(5),
  timeout_seconds: z.number().positive().max(300).default(10),
});

const audit = mapping({ otlp: otlp.optional(), retention: retentionSchema.optional() });

export const auditSchema = orEmpty(audit, {});

/** `headers` may still hold variables. */
export type OtlpConfig = Readonly<z.output<typeof otlp>>;
export type AuditConfig = Readonly<z.output<typeof audit>>;

/** Makes the paths absolute. Relative ones start at `folder`. */
export function resolveAudit(written: AuditConfig, folder: string): AuditConfig {
  const { otlp: given } = written;
  return { ...written, otlp: given && { ...given, tls: locateTls(given.tls, folder) } };
}
