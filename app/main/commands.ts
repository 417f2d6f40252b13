import type { ApprovalAnswerBody } from '../../src/control/api.js';

/** An action that the user can choose in the tray menu or a notification. */
export type DesktopCommand =
  | { readonly kind: 'answer'; readonly id: string; readonly answer: ApprovalAnswerBody }
  | { readonly kind: 'block'; readonly isBlocked: boolean }
  | { readonly kind: 'start-at-login'; readonly isOn: boolean }
  | { readonly kind: 'open' | 'review' | 'start-daemon' | 'install-command' | 'quit' };

export interface LabelledCommand {
  readonly label: string;
  readonly command: DesktopCommand;
}

export const REVIEW_COMMAND: LabelledCommand = { label: 'Review…', command: { kind: 'review' } };

export function answerApprovalCommand(
  label: string,
  id: string,
  answer: ApprovalAnswerBody,
): LabelledCommand {
  return { label, command: { kind: 'answer', id, answer } };
}
