import { z } from 'zod';

export const retentionStatusSchema = z.object({
  /** What the config says, such as "for 90 days and within 1 GB". */
  keeps: z.string(),
  /** The part of the database's file that is in use. */
  usedBytes: z.number(),
  /** The id of the last entry that is gone, or 0. */
  removed: z.number(),
  /** Why entries that are due for removal are still there. */
  problem: z.string().optional(),
});
export type RetentionStatus = z.infer<typeof retentionStatusSchema>;

export function describeRetention({ keeps, usedBytes, removed }: RetentionStatus): string {
  const gone = removed > 0 ? `entries up to ${removed} are removed` : 'nothing is removed yet';
  return `the log is kept ${keeps}; ${(usedBytes / 1e6).toFixed(1)} MB in use; ${gone}`;
}
