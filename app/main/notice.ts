import type { Approval, Consent } from '../../src/control/api.js';
import { escapeMarkup } from '../../src/platform/notifications/text.js';
import { answerChoice, REVIEW, type Choice } from './commands.js';
import { summarize, type Room } from './summary.js';

export interface Notice {
  readonly title: string;
  readonly body: string;
  readonly buttons: Choice[];
}

/** A banner on macOS and a toast on Windows both end after four short lines. */
const ROOM: Room = { width: 36, lines: 4 };

export function noticeOf(approval: Approval | Consent, platform: NodeJS.Platform): Notice {
  const { id } = approval;
  if ('redirectUri' in approval) {
    // Who asks, and where the access goes, need the window.
    return { title: 'An agent asks to sign in', body: `Code ${id}. Click to review.`, buttons: [] };
  }
  const { title, lines, isWhole } = summarize(approval, ROOM);
  const body = lines.join('\n');
  if (platform !== 'darwin' && platform !== 'win32') {
    // Electron has no buttons here, and passes the body on as markup.
    return { title, body: escapeMarkup(body), buttons: [] };
  }
  const via = 'notification';
  const allow = answerChoice('Allow once', id, { decision: 'allow', scope: 'once', via });
  const deny = answerChoice('Deny', id, { decision: 'deny', via });
  return { title, body, buttons: [isWhole ? allow : REVIEW, deny] };
}
