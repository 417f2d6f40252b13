import { WindowApiClient } from './api-client.js';

// Not a cookie: browsers send those to every port of 127.0.0.1.
const STORED_AS = 'key';

const linkParameters = (): URLSearchParams => new URLSearchParams(location.hash.slice(1));

export function hasSessionCodeInUrl(): boolean {
  return linkParameters().has('code');
}

/** Gives this tab's key, after redeeming the link that it was opened with. It may have none. */
export async function openWindowSession(): Promise<string> {
  const link = linkParameters();
  const code = link.get('code');
  if (code !== null) {
    history.replaceState(null, '', `#/${encodeURIComponent(link.get('page') ?? '')}`);
    const session = await new WindowApiClient('')
      .request('POST /session', { body: { code } })
      // Without a key, the next request fails and the page says why.
      .catch(() => undefined);
    if (session) {
      sessionStorage.setItem(STORED_AS, session.key);
    }
  }
  return sessionStorage.getItem(STORED_AS) ?? '';
}
