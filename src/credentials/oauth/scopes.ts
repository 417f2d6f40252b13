import type { Discovery } from './discovery.js';

export const OFFLINE = 'offline_access';
const OPENID_SCOPES = ['openid', 'profile', 'email', 'address', 'phone', OFFLINE];

type Scopes = readonly string[] | undefined;

export interface ScopeSources {
  readonly configured: Scopes;
  /** What the server's last refusal named. */
  readonly challenged: Scopes;
  /** What the last sign-in asked for. */
  readonly earlier: Scopes;
  /** What the server has found lacking since. Empty if it has not said what. */
  readonly lacking: Scopes;
}

/** What a sign-in asks for. It adds to the last one, or the next call would need the old back. */
export function chooseScopes(
  { scopes: listed, metadata }: Discovery,
  { configured, challenged, earlier, lacking }: ScopeSources,
): string[] {
  const usual = configured ?? union(earlier, challenged ?? earlier ?? listed);
  const scopes = union(usual, lacking && earlier, lacking?.length === 0 ? listed : lacking);
  const offered = metadata?.scopes_supported ?? [];
  // Asked for no scope, a provider gives its defaults, which naming this one alone would lose.
  const wouldLoseDefaults =
    scopes.length === 0 && offered.some((scope) => !OPENID_SCOPES.includes(scope));
  return offered.includes(OFFLINE) && !wouldLoseDefaults ? union(scopes, [OFFLINE]) : scopes;
}

export function union(...lists: Scopes[]): string[] {
  return [...new Set(lists.flatMap((list) => list ?? []))];
}
