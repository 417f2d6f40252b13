import type { OAuthDiscovery } from './discovery.js';

export const OFFLINE_ACCESS_SCOPE = 'offline_access';
const OPENID_SCOPES = ['openid', 'profile', 'email', 'address', 'phone', OFFLINE_ACCESS_SCOPE];

type Scopes = readonly string[] | undefined;

interface ScopeSources {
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
  { scopes: listed, metadata }: OAuthDiscovery,
  { configured, challenged, earlier, lacking }: ScopeSources,
): string[] {
  const usual = configured ?? mergeScopes(earlier, challenged ?? earlier ?? listed);
  const scopes = mergeScopes(usual, lacking && earlier, lacking?.length === 0 ? listed : lacking);
  const offered = metadata?.scopes_supported ?? [];
  // Asked for no scope, a provider gives its defaults, which naming this one alone would lose.
  const wouldLoseDefaults =
    scopes.length === 0 && offered.some((scope) => !OPENID_SCOPES.includes(scope));
  return offered.includes(OFFLINE_ACCESS_SCOPE) && !wouldLoseDefaults
    ? mergeScopes(scopes, [OFFLINE_ACCESS_SCOPE])
    : scopes;
}

export function mergeScopes(...lists: Scopes[]): string[] {
  return [...new Set(lists.flatMap((list) => list ?? []))];
}
