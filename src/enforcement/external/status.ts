import { z } from 'zod';

export const decisionServiceStatusSchema = z.object({
  name: z.string(),
  type: z.string(),
  mode: z.enum(['enforced', 'simulated']),
  /** The rest of the URL may hold a key. */
  origin: z.string(),
  answeredAt: z.string().optional(),
  /** Why the last query got no answer. */
  problem: z.string().optional(),
});
export type DecisionServiceStatus = z.infer<typeof decisionServiceStatusSchema>;

export function describeDecisionService(status: DecisionServiceStatus): string {
  const { name, type, origin, mode, answeredAt, problem } = status;
  const health = answeredAt === undefined ? 'has not been asked yet' : 'answers';
  return `${name} (${type} at ${origin}, ${mode}) ${problem === undefined ? health : 'gives no answer'}`;
}
