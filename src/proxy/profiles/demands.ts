/** Checks a profile's demands against what the firewall itself observes of a connection. */
import type { ProfileRequirements } from '../../config/oauth-schema.js';
import type { OAuthEvidence } from '../../credentials/oauth/token-provider.js';
import { ProfileError, type ProfileSettings } from './negotiation.js';

export interface ConnectionEvidence {
  readonly isHttps: boolean;
  readonly revision?: string;
  /** Null when the connection carries no OAuth token. */
  readonly authorization?: OAuthEvidence | null;
}

/** This scope only asks for a refresh token, so it does not count against `max_scopes`. */
const HARMLESS_SCOPE = 'offline_access';

/** Each check returns a description of the unmet demand, or a falsy value if it is met. */
const CHECKS: ((
  demands: ProfileRequirements,
  evidence: ConnectionEvidence,
) => string | false | undefined)[] = [
  ({ https }, { isHttps }) => https && !isHttps && 'it demands HTTPS',

  ({ min_mcp_version: oldest }, { revision }) =>
    oldest &&
    revision &&
    revision < oldest &&
    `it demands MCP ${oldest} or later, and ${revision} was agreed`,

  ({ issuer, grant, client_auth }, { authorization }) =>
    (issuer ?? grant ?? client_auth) &&
    authorization === null &&
    'it demands OAuth, and no token is in use',

  ({ grant }, { authorization }) => outside('the grant', grant, authorization?.grant),

  ({ client_auth }, { authorization }) => {
    const actual = authorization?.clientAuth;
    const mayFit =
      actual === 'client_secret' && client_auth?.some((each) => each.startsWith(actual));
    return !mayFit && outside('the client authentication', client_auth, actual);
  },

  ({ issuer }, { authorization }) => {
    const actual = authorization?.issuer;
    const found = actual === null ? 'unproven' : actual && quoteIssuer(actual);
    return outside('the issuer', issuer?.map(quoteIssuer), found);
  },

  ({ max_scopes: most }, { authorization }) => {
    const extra =
      most &&
      authorization?.scopes?.filter((scope) => scope !== HARMLESS_SCOPE && !most.includes(scope));
    return (
      extra && extra.length > 0 && `it does not allow the scope ${JSON.stringify(extra.join(' '))}`
    );
  },
];

/** Throws for the first profile in `inForce` whose demands the evidence does not meet. */
export function checkProfileDemands(
  { definitions }: ProfileSettings,
  inForce: readonly string[],
  evidence: ConnectionEvidence,
): void {
  for (const url of inForce) {
    const faults = definitions
      .filter(([defined]) => defined === url)
      .flatMap(([, demands]) => CHECKS.flatMap((check) => check(demands, evidence) || []));
    if (faults.length > 0) {
      throw new ProfileDemandError(url, faults.join('; '));
    }
  }
}

export function profilesDemandOAuth(
  { definitions }: ProfileSettings,
  inForce: readonly string[],
): boolean {
  return definitions.some(
    ([url, { issuer, grant, client_auth }]) =>
      inForce.includes(url) && (issuer ?? grant ?? client_auth),
  );
}

export class ProfileDemandError extends ProfileError {
  constructor(url: string, why: string) {
    super([url], why);
    this.message = `does not meet the profile ${url}: ${why}`;
  }
}

/** Issuers are compared as text, except for the slash that Auth0 adds to a bare origin. */
function quoteIssuer(issuer: string): string {
  return JSON.stringify(issuer.replace(/^(\w+:\/\/[^/]+)\/$/, '$1'));
}

function outside(
  what: string,
  allowed: readonly string[] | undefined,
  actual: string | undefined,
): string | false {
  const isOutside = allowed !== undefined && actual !== undefined && !allowed.includes(actual);
  return isOutside && `it demands ${what} ${allowed.join(' or ')}, and this is ${actual}`;
}
