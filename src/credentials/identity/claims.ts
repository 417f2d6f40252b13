/** Maps a provider's verified claims to the user that the rules see. */
import type { IdentityConfig, IdentityProviderConfig } from '../../config/identity-schema.js';
import { IdentityRejectedError } from '../errors.js';

export type OpenIdClaims = Readonly<Record<string, unknown>>;

export interface VerifiedUser extends Omit<IdentityConfig, 'provider'> {
  readonly user: string;
}

/** These describe a token, not the user, and differ at each refresh. The last three are Entra's. */
const TOKEN_CLAIMS = new Set(
  'aud azp exp iat nbf jti nonce sid at_hash c_hash s_hash rt_hash aio rh uti'.split(' '),
);

type Settings = Pick<
  IdentityProviderConfig,
  'user_claim' | 'groups_claim' | 'assume_email_verified' | 'assume_empty_claims'
>;

/** Where the two sets of claims differ, the ID token wins. */
export function userFromClaims(
  idToken: OpenIdClaims,
  userInfo: OpenIdClaims,
  settings: Settings,
): VerifiedUser {
  const email = verifiedEmail([idToken, userInfo], settings);
  const entries = Object.entries({ ...userInfo, ...idToken, email });
  const claims = Object.fromEntries(
    entries.filter(([name, value]) => value !== undefined && !TOKEN_CLAIMS.has(name)),
  );
  const user = claimAt(claims, settings.user_claim);
  if (!isName(user)) {
    throw new IdentityRejectedError(
      `The provider sent no ${JSON.stringify(settings.user_claim)} claim that can identify the user. Check "user_claim" and "scopes" under "identity.provider".`,
    );
  }
  const { groups_claim: groupsClaim, assume_empty_claims: assumedEmpty } = settings;
  const groups = groupsIn(claims, groupsClaim);
  const areGroupsKnown = groups ?? assumedEmpty?.includes(groupsClaim);
  return {
    email,
    user: String(user),
    groups: groups ?? [],
    claims,
    fromProvider: { missingGroupsClaim: areGroupsKnown ? undefined : groupsClaim, assumedEmpty },
  };
}

/** Many providers let a user enter any address. `email_verified` covers only the address beside it. */
function verifiedEmail(
  sources: OpenIdClaims[],
  { assume_email_verified }: Settings,
): string | undefined {
  const email = sources.map((claims) => claims.email).find((value) => value !== undefined);
  const flags = sources
    .filter((claims) => claims.email === email && claims.email_verified !== undefined)
    // Cognito sends it as text.
    .map((claims) => claims.email_verified === true || claims.email_verified === 'true');
  const isVerified = flags.length > 0 ? flags.every(Boolean) : assume_email_verified;
  return isVerified && typeof email === 'string' && email.includes('@') ? email : undefined;
}

/** Undefined if the claim is absent. Unreadable groups are an error, since a rule may deny one. */
function groupsIn(claims: OpenIdClaims, name: string): string[] | undefined {
  const value = claimAt(claims, name) ?? undefined;
  if (value === undefined && isDistributed(claims, name)) {
    throw new IdentityRejectedError(
      'The provider left the groups out, as it does when there are too many. Have it send only those that are assigned to this application.',
    );
  }
  const groups: unknown[] = [value ?? []].flat();
  if (!groups.every(isName)) {
    throw new IdentityRejectedError(
      `The ${JSON.stringify(name)} claim is not a list of names. Check "groups_claim" under "identity.provider".`,
    );
  }
  return value === undefined ? undefined : groups.map(String);
}

/**
 * The whole name is tried first, since it may be a URL. Unlike in a rule, only dots separate the
 * path, because a client's name among Keycloak's roles may contain a slash.
 */
function claimAt(claims: OpenIdClaims, name: string): unknown {
  return ownProperty(claims, name) ?? name.split('.').reduce<unknown>(ownProperty, claims);
}

function ownProperty(parent: unknown, key: string): unknown {
  const has = typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key);
  return has ? Reflect.get(parent, key) : undefined;
}

/** OpenID Connect Core, 5.6.2, lists distributed claims by top-level name. `hasgroups` is Entra's. */
function isDistributed({ _claim_names: listed, hasgroups }: OpenIdClaims, name: string): boolean {
  const isPrefix = (first: string): boolean => name === first || name.startsWith(`${first}.`);
  return Boolean(hasgroups) || Object.keys(listed ?? {}).some(isPrefix);
}

/** An unsafe integer has lost digits, and could equal the id of another user or group. */
function isName(value: unknown): value is string | number {
  return typeof value === 'number'
    ? Math.abs(value) <= Number.MAX_SAFE_INTEGER
    : typeof value === 'string' && value !== '';
}
