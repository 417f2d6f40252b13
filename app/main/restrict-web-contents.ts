import { app, session, shell } from 'electron';
import {
  isDaemonUrl,
  isNavigationAllowed,
  isPermissionAllowed,
  safeSignInUrl,
  SECURE_WEB_PREFERENCES,
} from './web-security.js';

/** Enforces `web-security.ts` on every page. Call it before creating the first window. */
export function restrictWebContents(
  origin: () => string | undefined,
  onError: (error: unknown) => void,
): void {
  const pages = session.fromPartition(SECURE_WEB_PREFERENCES.partition);
  pages.setSpellCheckerEnabled(false);
  pages.setPermissionRequestHandler((_contents, permission, grant, { requestingUrl }) =>
    grant(isPermissionAllowed(permission, requestingUrl, origin())),
  );
  pages.setPermissionCheckHandler((_contents, permission, requestingOrigin) =>
    isPermissionAllowed(permission, requestingOrigin, origin()),
  );
  pages.setDevicePermissionHandler(() => false);
  pages.webRequest.onBeforeRequest(({ url }, respond) =>
    respond({ cancel: !isDaemonUrl(url, origin()) }),
  );
  pages.on('will-download', (event, item) => {
    if (!isDaemonUrl(item.getURL(), origin())) {
      event.preventDefault();
    }
  });

  app.on('web-contents-created', (_event, contents) => {
    contents.on('will-attach-webview', (event) => event.preventDefault());
    contents.on('will-redirect', (event) => event.preventDefault());
    contents.on('will-frame-navigate', (event) => {
      if (!event.isMainFrame || !isNavigationAllowed(event.url, origin())) {
        event.preventDefault();
      }
    });
    contents.setWindowOpenHandler(({ url }) => {
      const target = safeSignInUrl(url);
      if (target) {
        shell.openExternal(target).catch(onError);
      }
      return { action: 'deny' };
    });
  });
}
