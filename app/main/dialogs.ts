import { BrowserWindow, dialog } from 'electron';
import { createDesktopNotifier } from '../../src/platform/notifications/notifier.js';

/** A notification by the system's own tools. It has no buttons, and needs no signed app. */
export const showFallbackNotification = createDesktopNotifier(process.env);

/**
 * Does not block. `showErrorBox`, and on macOS any box without a parent window, would block the app
 * and so delay the notifications of waiting calls.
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
