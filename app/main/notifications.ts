import { Notification } from 'electron';
import type { ListedApproval, ListedConsent } from '../../src/control/api.js';
import { throttleNotifications } from '../../src/platform/notifications/notifier.js';
import { REVIEW_COMMAND, type DesktopCommand } from './commands.js';
import { showFallbackNotification } from './dialogs.js';
import { notificationContentOf } from './notification-content.js';

const QUIET_MS = 3000;

/** Shows a notification for a waiting call or sign-in, and closes it when that leaves the inbox. */
export class ApprovalNotifications {
  readonly announce = throttleNotifications(
    (approval: ListedApproval | ListedConsent) => this.show(approval),
    QUIET_MS,
  );
  /** A notification with no reference is garbage-collected, and its buttons then do nothing. */
  private readonly shown = new Map<string, Notification>();
  private waiting = new Set<string>();

  constructor(private readonly run: (command: DesktopCommand) => void) {}

  keepOnly(approvals: readonly { id: string }[]): void {
    this.waiting = new Set(approvals.map(({ id }) => id));
    for (const [id, notification] of this.shown) {
      if (!this.waiting.has(id)) {
        notification.close();
        this.shown.delete(id);
      }
    }
  }

  private show(approval: ListedApproval | ListedConsent): void {
    if (!this.waiting.has(approval.id)) {
      return;
    }
    const { title, body, buttons } = notificationContentOf(approval, process.platform);
    if (!Notification.isSupported()) {
      showFallbackNotification({ title, body });
      return;
    }
    const actions = buttons.map(({ label }) => ({ type: 'button' as const, text: label }));
    const notification = new Notification({ title, body, actions });
    // It fails on macOS if the app is unsigned, and the daemon shows none while the app is attached.
    notification.on('failed', () => showFallbackNotification({ title, body }));
    notification.on('click', () => this.run(REVIEW_COMMAND.command));
    notification.on('action', ({ actionIndex }) =>
      this.run((buttons[actionIndex] ?? REVIEW_COMMAND).command),
    );
    this.shown.get(approval.id)?.close();
    this.shown.set(approval.id, notification);
    notification.show();
  }
}
