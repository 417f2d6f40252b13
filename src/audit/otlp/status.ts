import { z } from 'zod';

export const otlpExportStatusSchema = z.object({
  /** Only the origin, since the rest of the collector's URL may hold a key. */
  origin: z.string(),
  arguments: z.enum(['all', 'none']),
  /** The id up to which the collector has every entry. */
  shipped: z.number(),
  waiting: z.number(),
  shippedAt: z.string().optional(),
  /** How many entries it accepted only with fields omitted, and the last of them. */
  abridged: z.number(),
  lastAbridgedId: z.number().optional(),
  /** Why the last attempt failed, and when the next is due. */
  problem: z.string().optional(),
  retryAt: z.string().optional(),
});
export type OtlpExportStatus = z.infer<typeof otlpExportStatusSchema>;

export function describeOtlpExport({ origin, shipped, waiting }: OtlpExportStatus): string {
  return `${origin} has the log up to entry ${shipped}, with ${waiting} waiting`;
}
