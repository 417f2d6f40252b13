/** From a provider's verified claims to the person that the rules see. */
import type { IdentityConfig, IdentityProviderConfig } from '../../config/identity-schema.js';
import { IdentityRejectedError } from '../errors.js';

export type OpenIdClaims = Readonly<Record<string, unknown>>;

export interface VerifiedUser extends Omit<IdentityConfig, 'provider'> {
  readonly user: string;
}

/** These describe one token and not the person, and differ at each refresh. The last are Entra's. */
const OF_THE_TOKEN = new Set(
  'aud azp exp iat nbf jti nonce sid at_hash c_hash s_hash rt_hash aio rh uti'.split(' '),
);

type Settings = Pick<
  IdentityProviderConfig,
  'user_claim' | 'groups_claim' | 'assume_email_verified' | 'assume_empty_claims'
>;

/** Where the two differ, the ID token holds. */
export function userFromClaims(
  idToken: OpenIdClaims,
  userInfo: OpenIdClaims,
  settings: Settings,
): VerifiedUser {
  const email = verifiedEmail([idToken, userInfo], settings);
  const entries = Object.entries({ ...userInfo, ...idToken, email });
  const claims = Object.fromEntries(
    entries.filter(([name, value]) => value !== undefined && !OF_THE_TOKEN.has(name)),
  );
  const user = claimAt(claims, settings.user_claim);
  if (!isText(user)) {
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

/** At many providers anyone can type in any address. `email_verified` speaks for its own one alone. */
function verifiedEmail(
  sources: OpenIdClaims[],
  { assume_email_verified }: Settings,
): string | undefined {
  const email = sources.map((claims) => claims.email).find((value) => value !== undefined);
  const verdicts = sources
    .filter((claims) => claims.email === email && claims.email_verified !== undefined)
    // Cognito sends it as text.
    .map((claims) => claims.email_verified === true || claims.email_verified === 'true');
  const isVerified = verdicts.length > 0 ? verdicts.every(Boolean) : assume_email_verified;
  return isVerified && typeof email === 'string' && email.includes('@') ? email : undefined;
}

/**
 * Undefined if the claim is absent. Groups that cannot be read must not pass for none: a rule may
 * deny one of them.
 */
function groupsIn(claims: OpenIdClaims, name: string): string[] | undefined {
  const value = claimAt(claims, name) ?? undefined;
  if (value === undefined && isElsewhere(claims, name)) {
    throw new IdentityRejectedError(
      'The provider left the groups out, as it does when there are too many. Have it send only those that are assigned to this application.',
    );
  }
  const groups: unknown[] = [value ?? []].flat();
  if (!groups.every(isText)) {
    throw new IdentityRejectedError(
      `The ${JSON.stringify(name)} claim is not a list of names. Check "groups_claim" under "identity.provider".`,
    );
  }
  return value === undefined ? undefined : groups.map(String);
}

/**
 * The whole name is tried first, as it may be a URL. Unlike in a rule, only dots part its steps: a
 * client's name among Keycloak's roles may hold a slash.
 */
function claimAt(claims: OpenIdClaims, name: string): unknown {
  return member(claims, name) ?? name.split('.').reduce<unknown>(member, claims);
}

function member(parent: unknown, key: string): unknown {
  const has = typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key);
  return has ? Reflect.get(parent, key) : undefined;
}

/** OpenID Connect Core, section 5.6.2, lists such claims by their first step. `hasgroups` is Entra's. */
function isElsewhere({ _claim_names: listed, hasgroups }: OpenIdClaims, name: string): boolean {
  const leadsThere = (first: string): boolean => name === first || name.startsWith(`${first}.`);
  return Boolean(hasgroups) || Object.keys(listed ?? {}).some(leadsThere);
}

/** A number that has lost digits could be another person's, or another group's. */
function isText(value: unknown): value is string | number {
  return typeof value === 'number'
    ? Math.abs(value) <= Number.MAX_SAFE_INTEGER
    : typeof value === 'string' && value !== '';
}
