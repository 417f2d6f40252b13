import type { ListedApproval, ListedConsent } from '../../src/control/api.js';
import { escapeMarkup } from '../../src/platform/notifications/text.js';
import { summarizeApproval, type TextLimits } from './approval-summary.js';
import { answerApprovalCommand, REVIEW_COMMAND, type LabelledCommand } from './commands.js';

interface NotificationContent {
  readonly title: string;
  readonly body: string;
  readonly buttons: LabelledCommand[];
}

/** A banner on macOS and a toast on Windows both end after four short lines. */
const NOTIFICATION_TEXT_LIMITS: TextLimits = { width: 36, lines: 4 };

export function notificationContentOf(
  approval: ListedApproval | ListedConsent,
  platform: NodeJS.Platform,
): NotificationContent {
  const { id } = approval;
  if ('redirectUri' in approval) {
    // No buttons, because only the window shows who asks and where the access goes.
    return { title: 'An agent asks to sign in', body: `Code ${id}. Click to review.`, buttons: [] };
  }
  const { title, lines, isComplete } = summarizeApproval(approval, NOTIFICATION_TEXT_LIMITS);
  const body = lines.join('\n');
  if (platform !== 'darwin' && platform !== 'win32') {
    // Electron has no buttons here, and passes the body on as markup.
    return { title, body: escapeMarkup(body), buttons: [] };
  }
  const via = 'notification';
  const allow = answerApprovalCommand('Allow once', id, { decision: 'allow', scope: 'once', via });
  const deny = answerApprovalCommand('Deny', id, { decision: 'deny', via });
  return { title, body, buttons: [isComplete ? allow : REVIEW_COMMAND, deny] };
}
