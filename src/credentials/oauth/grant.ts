/** What is kept of a sign-in. The keychain's copy must open in every later release. */
import { z } from 'zod';
import { clientAuthMethodSchema } from '../../config/oauth-schema.js';

/** What is needed to renew and revoke a token, without asking the MCP server where to go. */
const providerSchema = z.object({
  issuer: z.string(),
  /** Whether the issuer itself, or its own origin, stands behind `tokenUrl`. */
  isIssuerProven: z.boolean(),
  tokenUrl: z.string(),
  revocationUrl: z.string().optional(),
  /** The `resource` parameter, exactly as it was advertised or configured. */
  resource: z.string().optional(),
  resourceMetadataUrl: z.string().optional(),
});

const clientSchema = z.object({
  id: z.string(),
  /** Only a secret that registration gave us. A configured one is read afresh. */
  secret: z.string().optional(),
  authMethod: clientAuthMethodSchema,
  source: z.enum(['configured', 'metadata-document', 'registered']),
});

const tokensSchema = z.object({
  access: z.string(),
  refresh: z.string().optional(),
  scopes: z.array(z.string()),
  issuedAt: z.number(),
  expiresAt: z.number().optional(),
});

export const oauthGrantSchema = z.object({
  version: z.literal(1),
  /** The server that the tokens are for. */
  server: z.string(),
  /** A digest of the settings under which they were obtained. */
  settings: z.string(),
  provider: providerSchema,
  client: clientSchema,
  /** What the sign-in asked for. A provider may grant less, or grant it under other names. */
  askedScopes: z.array(z.string()).optional(),
  /** Absent once they have been refused for good. */
  tokens: tokensSchema.optional(),
});

export type AuthorizationServer = z.infer<typeof providerSchema>;
export type OAuthClient = z.infer<typeof clientSchema>;
export type OAuthTokens = z.infer<typeof tokensSchema>;
export type OAuthGrant = z.infer<typeof oauthGrantSchema>;
