import type { Answer } from '../../src/control/api.js';

/** What a person can ask for in the tray menu or a notification. */
export type Command =
  | { readonly kind: 'answer'; readonly id: string; readonly answer: Answer }
  | { readonly kind: 'block'; readonly isBlocked: boolean }
  | { readonly kind: 'start-at-login'; readonly isOn: boolean }
  | { readonly kind: 'open' | 'review' | 'start-daemon' | 'install-command' | 'quit' };

export interface Choice {
  readonly label: string;
  readonly command: Command;
}

export const REVIEW: Choice = { label: 'Review…', command: { kind: 'review' } };

export function answerChoice(label: string, id: string, answer: Answer): Choice {
  return { label, command: { kind: 'answer', id, answer } };
}
