import type { ServerConfig } from '../../config/schema.js';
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

interface ProfileHandshake {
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
export function profilesToProve({ required, attested }: ProfileSettings): string[] {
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
  const missing = profilesToProve(settings).filter((url) =>
    declarations.every((declaration) => declaration.profileURL !== url),
  );
  if (missing.length > 0) {
    throw new ProfileError(missing, 'its well-known document does not list it');
  }
}

/** Returns the profiles in force after the handshake. Throws if a required one is missing. */
export function agreeOnProfiles(
  settings: ProfileSettings,
  answer: ProfileHandshake,
): AgreedProfile[] {
  const named = profilesInResult(answer.result);
  const toProve = profilesToProve(settings);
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
export function profilesInResult({ profiles, profile }: ProfileHandshake['result']): string[] {
  const named: unknown[] = Array.isArray(profiles) ? profiles : [profile];
  return [...new Set(named.filter((url) => typeof url === 'string'))];
}
