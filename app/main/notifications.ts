import { Notification } from 'electron';
import type { Approval, Consent } from '../../src/control/api.js';
import { throttleNotifications } from '../../src/platform/notifications/notifier.js';
import { REVIEW, type Command } from './commands.js';
import { noticeOf } from './notice.js';
import { notifyPlainly } from './tell.js';

const QUIET_MS = 3000;

/** A notification for a call or a sign-in, until it leaves the inbox. */
export class Notifications {
  readonly announce = throttleNotifications(
    (approval: Approval | Consent) => this.show(approval),
    QUIET_MS,
  );
  /** One that is not held on to is collected, and its buttons then do nothing. */
  private readonly shown = new Map<string, Notification>();
  private waiting = new Set<string>();

  constructor(private readonly run: (command: Command) => void) {}

  keepOnly(approvals: readonly { id: string }[]): void {
    this.waiting = new Set(approvals.map(({ id }) => id));
    for (const [id, notification] of this.shown) {
      if (!this.waiting.has(id)) {
        notification.close();
        this.shown.delete(id);
      }
    }
  }

  private show(approval: Approval | Consent): void {
    if (!this.waiting.has(approval.id)) {
      return;
    }
    const { title, body, buttons } = noticeOf(approval, process.platform);
    if (!Notification.isSupported()) {
      notifyPlainly({ title, body });
      return;
    }
    const actions = buttons.map(({ label }) => ({ type: 'button' as const, text: label }));
    const notification = new Notification({ title, body, actions });
    // As on macOS, for an app that is not signed. The daemon raises none while the app is attached.
    notification.on('failed', () => notifyPlainly({ title, body }));
    notification.on('click', () => this.run(REVIEW.command));
    notification.on('action', ({ actionIndex }) =>
      this.run((buttons[actionIndex] ?? REVIEW).command),
    );
    this.shown.get(approval.id)?.close();
    this.shown.set(approval.id, notification);
    notification.show();
  }
}
