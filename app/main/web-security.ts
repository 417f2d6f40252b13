/** Limits on what the window's page can reach. `origin` is the daemon's, from its latest link. */
import type { WebPreferences } from 'electron';

export const SECURE_WEB_PREFERENCES = {
  sandbox: true,
  contextIsolation: true,
  nodeIntegration: false,
  nodeIntegrationInWorker: false,
  nodeIntegrationInSubFrames: false,
  webviewTag: false,
  webSecurity: true,
  navigateOnDragDrop: false,
  // The spellchecker would fetch dictionaries from the network.
  spellcheck: false,
  // With no "persist:" in its name, it keeps the window's key off the disk.
  partition: 'window',
} as const satisfies WebPreferences;

const LOOPBACK = new Set(['127.0.0.1', 'localhost', '[::1]']);

export function isDaemonUrl(url: string, origin: string | undefined): boolean {
  return origin !== undefined && URL.parse(url)?.origin === origin;
}

/** Allows only a reload of the page itself, which it needs in order to redeem a new link. */
export function isNavigationAllowed(url: string, origin: string | undefined): boolean {
  return isDaemonUrl(url, origin) && url.split('#')[0] === `${String(origin)}/`;
}

/** Allows only writing to the clipboard, which the Copy buttons need. */
export function isPermissionAllowed(
  permission: string,
  url: string,
  origin: string | undefined,
): boolean {
  return permission === 'clipboard-sanitized-write' && isDaemonUrl(url, origin);
}

/** The URL to hand to the system browser, if it can be a sign-in page. A server chose it. */
export function safeSignInUrl(text: string): string | undefined {
  const url = URL.parse(text);
  if (!url || url.username || url.password) {
    return undefined;
  }
  const isLocal = url.protocol === 'http:' && LOOPBACK.has(url.hostname);
  return url.protocol === 'https:' || isLocal ? url.href : undefined;
}
