/** `agent_sign_in:`, for HTTP agents that get their tokens by OAuth. */
import { z } from 'zod';
import { nullAsEmpty, optionalSection } from '../policy/syntax/shapes.js';
import { DAY_MS, durationSchema } from './value-schemas.js';

const lifetime = (days: number): typeof durationSchema =>
  durationSchema.refine((milliseconds) => milliseconds >= 1000 && milliseconds <= days * DAY_MS, {
    error: `Expected a duration from 1s to ${days}d.`,
  });

const domain = z
  .string()
  .regex(/^(\*\.(?=.+\.))?[A-Za-z\d-]+(\.[A-Za-z\d-]+)*$/, {
    error: 'Expected a domain such as example.com or *.example.com, with no scheme, port or path.',
  })
  .toLowerCase();

export const agentSignInSchema = optionalSection({
  enabled: z.boolean().default(true),
  access_token_lifetime: lifetime(1).prefault('15m'),
  sign_in_lifetime: lifetime(3650).prefault('90d'),
  dynamic_registration: z.boolean().default(true),
  client_domains: nullAsEmpty(z.array(domain), []),
});

/** Lifetimes are in milliseconds. */
export type AgentSignInSettings = Readonly<z.output<typeof agentSignInSchema>>;
