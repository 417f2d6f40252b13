/** Judges what a token endpoint answered. Providers bend RFC 6749 in many ways here. */
import { z } from 'zod';
import { CredentialError, OAuthResponseError } from '../errors.js';
import type { OAuthTokens } from './grant.js';
import type { OAuthResponse } from './http.js';

const MAX_TIME = Date.UTC(9999, 0);

const optionalText = z.string().min(1).optional().catch(undefined);

const tokenSchema = z.object({
  // It goes into a header.
  access_token: z.string().regex(/^[!-~]+$/),
  refresh_token: optionalText,
  token_type: optionalText,
  scope: z
    .union([z.string(), z.array(z.string())])
    .optional()
    .catch(undefined),
  expires_in: z.coerce.number().positive().optional().catch(undefined),
});

/** GitHub and Slack report errors with HTTP 200. A server that is failing has decided nothing. */
export function findOAuthError({ status, fields }: OAuthResponse): OAuthResponseError | undefined {
  const { error, error_description: description } = fields;
  if (typeof error !== 'string' || error === '' || status >= 500 || status === 429) {
    return undefined;
  }
  return new OAuthResponseError(error, typeof description === 'string' ? description : undefined);
}

/** What the reply leaves out stays as in `asked`: RFC 6749, sections 5.1 and 6. */
export function parseTokenResponse(
  answer: OAuthResponse,
  asked: Pick<OAuthTokens, 'scopes' | 'refresh'>,
  now: number,
): OAuthTokens {
  const refusal = findOAuthError(answer);
  if (refusal) {
    throw refusal;
  }
  // Slack puts a user's token under `authed_user`.
  const reply = [answer.fields, answer.fields.authed_user]
    .map((candidate) => tokenSchema.safeParse(candidate).data)
    .find(Boolean);
  if (answer.status >= 300 || !reply) {
    throw new CredentialError(
      `The authorization server answered HTTP ${answer.status} without a token.`,
    );
  }
  if (reply.token_type?.toLowerCase() === 'dpop') {
    throw new CredentialError(
      'The authorization server issued a DPoP token, which is not supported.',
    );
  }
  // GitHub and Slack separate scopes with commas.
  const scopes =
    reply.scope === undefined
      ? asked.scopes
      : [reply.scope]
          .flat()
          .join(' ')
          .split(/[\s,]+/);
  return {
    access: reply.access_token,
    refresh: reply.refresh_token ?? asked.refresh,
    scopes: scopes.filter(Boolean),
    issuedAt: now,
    expiresAt: reply.expires_in && Math.min(Math.round(now + reply.expires_in * 1000), MAX_TIME),
  };
}
