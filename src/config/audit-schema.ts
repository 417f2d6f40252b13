/** `audit:`, which says where the log is shipped, and how much of it is kept. */
import { z } from 'zod';
import { strictMapping, oneOf, nullAsEmpty } from '../policy/syntax/shapes.js';
import { resolveTlsPaths } from './resolve-path.js';
import { retentionSchema } from './retention-schema.js';
import { serviceConnectionKeys } from './service-schema.js';
import { verbatimText } from './text-schema.js';

const otlp = strictMapping({
  ...serviceConnectionKeys,
  arguments: oneOf(['all', 'none']).default('all'),
  attributes: nullAsEmpty(z.record(z.string().min(1), verbatimText(z.string())), {}),
  compression: oneOf(['gzip', 'none']).default('gzip'),
  interval_seconds: z.number().min(0.05).max(3600).default(5),
  timeout_seconds: z.number().positive().max(300).default(10),
});

const audit = strictMapping({ otlp: otlp.optional(), retention: retentionSchema.optional() });

export const auditSchema = nullAsEmpty(audit, {});

/** `headers` may still hold variables. */
export type OtlpConfig = Readonly<z.output<typeof otlp>>;
export type AuditConfig = Readonly<z.output<typeof audit>>;

/** Makes the paths absolute. Relative ones start at `folder`. */
export function resolveAuditPaths(written: AuditConfig, folder: string): AuditConfig {
  const { otlp: given } = written;
  return { ...written, otlp: given && { ...given, tls: resolveTlsPaths(given.tls, folder) } };
}
