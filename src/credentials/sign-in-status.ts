import type { HttpServerConfig, ServerConfig } from '../config/schema.js';
import {
  isNonInteractiveGrant,
  mayUseOAuth,
  canonicalResourceUri,
  type OAuthTarget,
} from './oauth/target.js';
import type { SignInIndexEntry } from './sign-in-index.js';

export interface ServerSignInStatus {
  /** `none` for a server that has not asked for a sign-in; `automatic` for one that needs no browser. */
  readonly signIn: 'none' | 'needed' | 'signed-in' | 'automatic';
  /** When a sign-in that cannot be renewed ends, as ISO 8601. Null if the provider did not say. */
  readonly signInEndsAt?: string | null;
}

export interface SignOutResult {
  readonly wasSignedIn: boolean;
  /** Why the provider may still accept the tokens. */
  readonly warning?: string;
}

/** `turnedAwayBy` is known only to a running daemon; the rest can be read without one. */
export function serverSignInStatus(
  server: ServerConfig,
  indexed: SignInIndexEntry | undefined,
  now: number,
  turnedAwayBy?: OAuthTarget,
): ServerSignInStatus {
  if (server.kind !== 'http' || !mayUseOAuth(server)) {
    return { signIn: 'none' };
  }
  if (isNonInteractiveGrant(server.oauth)) {
    return { signIn: 'automatic' };
  }
  if (turnedAwayBy && isAt(server, canonicalResourceUri(turnedAwayBy))) {
    return { signIn: 'needed' };
  }
  if (!indexed || !isAt(server, indexed.resource)) {
    return { signIn: server.oauth ? 'needed' : 'none' };
  }
  const { state, endsAt, isRenewable } = indexed;
  if (state !== 'signed-in' || (endsAt ?? Infinity) <= now) {
    return { signIn: 'needed' };
  }
  const signInEndsAt = endsAt === null ? null : new Date(endsAt).toISOString();
  return isRenewable ? { signIn: 'signed-in' } : { signIn: 'signed-in', signInEndsAt };
}

/** A URL with variables is given the benefit of the doubt: filling them in may need the keychain. */
function isAt({ url }: HttpServerConfig, resource: string): boolean {
  return url.includes('${') || canonicalResourceUri({ url: new URL(url) }) === resource;
}
