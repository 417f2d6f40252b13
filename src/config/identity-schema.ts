/** `identity:`, which either describes the user or names the OpenID provider that does. */
import { z } from 'zod';
import type { PolicyIdentity } from '../policy/facts.js';
import { textOrNumber } from '../policy/matchers.js';
import { nullAsEmpty, oneOf, oneOrMore, strictMapping } from '../policy/syntax/shapes.js';
import {
  oauthParamsSchema,
  redirectUriSchema,
  scopesSchema,
  secureUrlSchema,
  tlsSchema,
} from './oauth-schema.js';
import {
  DAY_MS,
  durationSchema,
  variableTextSchema,
  withoutVariablesSchema,
} from './value-schemas.js';

/** No variables: whoever could set one would choose whose tokens are accepted. */
const clientId = z
  .string()
  .min(1)
  .refine((text) => !text.includes('${'), { error: 'Variables are not filled in here.' });

const providerSchema = strictMapping({
  issuer: secureUrlSchema,
  client_id: withoutVariablesSchema(clientId),
  client_secret: variableTextSchema.min(1).optional(),
  auth_style: oneOf(['header', 'params']).optional(),
  scopes: scopesSchema.optional(),
  redirect_uri: redirectUriSchema.optional(),
  auth_params: oauthParamsSchema,
  user_claim: z.string().min(1).default('sub'),
  groups_claim: z.string().min(1).default('groups'),
  /** For a provider that never sends `email_verified`. An explicit false still counts. */
  assume_email_verified: z.boolean().default(false),
  /** The claims that the provider omits when they are empty, as many do with `groups`. */
  assume_empty_claims: oneOrMore(z.string().min(1)).optional(),
  /** Whether the UserInfo endpoint adds to the ID token's claims. */
  userinfo: z.boolean().default(true),
  /** How often the user's claims are refreshed, in milliseconds. */
  refresh: durationSchema
    .refine((milliseconds) => milliseconds >= 1000 && milliseconds <= DAY_MS, {
      error: 'Expected from 1s to 1d.',
    })
    .prefault('5m'),
  /** How long the last claims stay valid after a refresh was due, in milliseconds. */
  grace: durationSchema
    .refine((milliseconds) => milliseconds <= 30 * DAY_MS, { error: 'Expected 30d at most.' })
    .prefault('1h'),
  tls: tlsSchema.optional(),
});

const userKeys = {
  email: z
    .string()
    .regex(/^[^@\s]+@[^@\s]+$/, { error: 'Expected an address such as dev@example.com.' })
    .optional(),
  user: textOrNumber.optional(),
  groups: nullAsEmpty(z.array(textOrNumber), []),
  claims: nullAsEmpty(z.record(z.string(), z.unknown()), {}),
};

export const staticIdentitySchema = strictMapping(userKeys);
export const identitySchema = strictMapping({ ...userKeys, provider: providerSchema.optional() });

export type IdentityProviderConfig = Readonly<z.output<typeof providerSchema>>;

export interface IdentityConfig extends PolicyIdentity {
  readonly provider?: IdentityProviderConfig;
}
