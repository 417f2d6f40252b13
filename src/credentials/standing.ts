import type { ServerConfig } from '../config/schema.js';
import { resourceOf } from './oauth/target.js';
import type { SignIn } from './sign-ins.js';

export interface Standing {
  /** `none` for a server that has not asked for a sign-in; `automatic` for client credentials. */
  readonly signIn: 'none' | 'needed' | 'signed-in' | 'automatic';
  /** When a sign-in that cannot be renewed ends, as ISO 8601. Null if the provider did not say. */
  readonly signInEndsAt?: string | null;
}

/** `isTurnedAway` is known only to a running daemon; the rest can be read without one. */
export function standingOf(
  server: ServerConfig,
  indexed: SignIn | undefined,
  isTurnedAway: boolean,
  now: number,
): Standing {
  if (server.kind !== 'http') {
    return { signIn: 'none' };
  }
  if (server.oauth?.grant === 'client_credentials') {
    return { signIn: 'automatic' };
  }
  const hasMoved =
    !server.url.includes('${') && indexed?.resource !== resourceOf({ url: new URL(server.url) });
  if (isTurnedAway || !indexed || hasMoved) {
    return { signIn: isTurnedAway || server.oauth ? 'needed' : 'none' };
  }
  const { state, endsAt, isRenewable } = indexed;
  if (state === 'expired' || (endsAt ?? Infinity) <= now) {
    return { signIn: 'needed' };
  }
  const signInEndsAt = endsAt === null ? null : new Date(endsAt).toISOString();
  return isRenewable ? { signIn: 'signed-in' } : { signIn: 'signed-in', signInEndsAt };
}
