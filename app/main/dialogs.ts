import { BrowserWindow, dialog } from 'electron';
import { createDesktopNotifier } from '../../src/platform/notifications/notifier.js';

/** A notification by the system's own tools. It has no buttons, and needs no signed app. */
export const showFallbackNotification = createDesktopNotifier(process.env);

/**
 * Never holds up the app, and with it every notification of a call, as `showErrorBox` would, and
 * on macOS any box without a parent.
 */
export function showMessageDialog(type: 'info' | 'error', message: string, detail: string): void {
  const parent = BrowserWindow.getAllWindows().find((window) => window.isVisible());
  if (parent) {
    void dialog.showMessageBox(parent, { type, message, detail });
  } else if (process.platform === 'darwin') {
    showFallbackNotification({ title: message, body: detail });
  } else {
    void dialog.showMessageBox({ type, message, detail });
  }
}
