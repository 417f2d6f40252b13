import type { ProfileRequirements } from '../../config/oauth-schema.js';
import type { ServerConfig } from '../../config/schema.js';
import type { OAuthProfileEvidence } from '../../credentials/oauth/token-provider.js';
import { pluralize } from '../../platform/plural.js';

export type ProfileSettings = ServerConfig['profiles'];

/** One entry of a server's `/.well-known/mcp-supported-profiles` document (SEP-1004). */
export interface ProfileDeclaration {
  readonly profileURL: string;
  readonly minMcpVersion: string;
}

export interface AgreedProfile {
  readonly url: string;
  /** `negotiated` if the server named the profile, `attested` if the config vouches for it. */
  readonly source: 'negotiated' | 'attested';
}

interface Handshake {
  /** The result of the handshake. */
  readonly result: Readonly<Record<string, unknown>>;
  readonly revision: string;
  readonly declarations?: readonly ProfileDeclaration[];
}

/** The message continues a sentence that starts with the server's name. */
export class ProfileError extends Error {
  constructor(missing: readonly string[], why: string) {
    const noun = pluralize(missing.length, 'profile');
    super(`lacks the required ${noun} ${missing.join(', ')}: ${why}`);
  }
}

/** The required profiles that the config does not attest. The server itself must name these. */
export function unattestedRequiredProfiles({ required, attested }: ProfileSettings): string[] {
  return required.filter((url) => !attested.includes(url));
}

/** Most preferred first, which is how SEP-1004 orders `requestedProfiles`. */
export function profilesToRequest(settings: ProfileSettings, own: readonly string[]): string[] {
  return [...new Set([...settings.required, ...own, ...settings.preferred])];
}

export function checkProfileDeclarations(
  settings: ProfileSettings,
  declarations: readonly ProfileDeclaration[],
): void {
  const missing = unattestedRequiredProfiles(settings).filter((url) =>
    declarations.every((declaration) => declaration.profileURL !== url),
  );
  if (missing.length > 0) {
    throw new ProfileError(missing, 'its well-known document does not list it');
  }
}

/** Returns the profiles in force after the handshake. Throws if a required one is missing. */
export function agreeOnProfiles(settings: ProfileSettings, answer: Handshake): AgreedProfile[] {
  const named = profilesInResult(answer.result);
  const toProve = unattestedRequiredProfiles(settings);
  const missing = toProve.filter((url) => !named.includes(url));
  if (missing.length > 0) {
    throw new ProfileError(missing, 'its answer to the handshake does not name it');
  }

  const tooNew = (answer.declarations ?? []).filter(
    ({ minMcpVersion }) => answer.revision < minMcpVersion,
  );
  const unmet = tooNew.find(({ profileURL }) => toProve.includes(profileURL));
  if (unmet) {
    const why = `it needs MCP ${unmet.minMcpVersion} or later, and ${answer.revision} was agreed`;
    throw new ProfileError([unmet.profileURL], why);
  }

  const negotiated = named.filter((url) => tooNew.every(({ profileURL }) => profileURL !== url));
  const attested = settings.attested.filter((url) => !negotiated.includes(url));
  return [
    ...negotiated.map((url): AgreedProfile => ({ url, source: 'negotiated' })),
    ...attested.map((url): AgreedProfile => ({ url, source: 'attested' })),
  ];
}

/** Reads both spellings: SEP-1004's text has `profiles`, but its schema has `profile`. */
export function profilesInResult({ profiles, profile }: Handshake['result']): string[] {
  const named: unknown[] = Array.isArray(profiles) ? profiles : [profile];
  return [...new Set(named.filter((url) => typeof url === 'string'))];
}

/** What the firewall itself observes of a connection, to check against a profile's demands. */
export interface ConnectionProfileEvidence {
  readonly isHttps: boolean;
  readonly revision?: string;
  /** Null when the connection carries no OAuth token. */
  readonly authorization?: OAuthProfileEvidence | null;
}

/** This scope only asks for a refresh token, so it does not count against `max_scopes`. */
const HARMLESS_SCOPE = 'offline_access';

/** Each check returns a description of the unmet demand, or a falsy value if it is met. */
const CHECKS: ((
  demands: ProfileRequirements,
  evidence: ConnectionProfileEvidence,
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
export function checkProfileRequirements(
  { definitions }: ProfileSettings,
  inForce: readonly string[],
  evidence: ConnectionProfileEvidence,
): void {
  for (const url of inForce) {
    const faults = definitions
      .filter(([defined]) => defined === url)
      .flatMap(([, demands]) => CHECKS.flatMap((check) => check(demands, evidence) || []));
    if (faults.length > 0) {
      throw new ProfileRequirementError(url, faults.join('; '));
    }
  }
}

export function profilesRequireOAuth(
  { definitions }: ProfileSettings,
  inForce: readonly string[],
): boolean {
  return definitions.some(
    ([url, { issuer, grant, client_auth }]) =>
      inForce.includes(url) && (issuer ?? grant ?? client_auth),
  );
}

export class ProfileRequirementError extends ProfileError {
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
