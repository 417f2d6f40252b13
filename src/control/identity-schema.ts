/** What the control API says of the person who is signed in at the company's provider. */
import { z } from 'zod';

export const identityStatusSchema = z.object({
  issuer: z.string(),
  state: z.enum(['signed-in', 'signed-out', 'unconfirmed']),
  email: z.string().optional(),
  user: z.string().optional(),
  groups: z.array(z.string()),
  confirmedAt: z.string().optional(),
  validUntil: z.string().optional(),
  problem: z.string().optional(),
});
export type IdentityStatus = z.infer<typeof identityStatusSchema>;

/** What the rules see. `state` is `written` when the config says who the person is. */
export const identityReportSchema = identityStatusSchema.extend({
  issuer: z.string().optional(),
  state: z.enum([...identityStatusSchema.shape.state.options, 'written']),
  claims: z.record(z.string(), z.unknown()),
  /** Present when a provider gave the claims. It says how the rules treat those that are absent. */
  fromProvider: z
    .object({
      missingGroupsClaim: z.string().optional(),
      assumedEmpty: z.array(z.string()).readonly().optional(),
    })
    .optional(),
});
export type IdentityReport = z.infer<typeof identityReportSchema>;

export const keySetSchema = z.object({ keys: z.array(z.record(z.string(), z.unknown())) });
export type KeySet = z.infer<typeof keySetSchema>;
