import { useState } from 'react';
import type { ApprovalAnswerBody, ApprovalScope, ListedApproval } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { SegmentedControl, TextInput } from '../parts/fields.js';
import {
  hasShortcutModifier,
  isTypingInField,
  SHORTCUT_MODIFIER,
  useKeyDown,
} from '../parts/keyboard.js';
import { useClickDelayElapsed } from './use-click-delay.js';

const SCOPES = [
  ['once', 'Once'],
  ['15m', '15 minutes'],
  ['project', 'This project'],
  ['always', 'Always'],
] as const;

const SCOPE_LABELS: Record<ApprovalScope, { button: string; effect: string }> = {
  once: { button: 'Allow once', effect: 'Only this call, exactly as shown.' },
  '15m': { button: 'Allow for 15 min', effect: 'Any arguments, from this agent, for 15 minutes.' },
  project: {
    button: 'Allow in project',
    effect: 'Any arguments, from this agent in this project.',
  },
  always: {
    button: 'Allow always',
    effect: 'Any arguments, from this agent, until you revoke it.',
  },
};

interface Props {
  approval: ListedApproval;
  isOpen: boolean;
  canAllow: boolean;
  onAnswer: (answer: ApprovalAnswerBody) => void;
}

export function ApprovalAnswerForm({ approval, isOpen, canAllow, onAnswer }: Props) {
  const [scope, setScope] = useState<ApprovalScope>('once');
  const [note, setNote] = useState('');
  const isReady = useClickDelayElapsed() && isOpen;
  const allow = (): void => onAnswer({ decision: 'allow', scope });
  const deny = (): void => onAnswer({ decision: 'deny', note: note.trim() || undefined });

  // Shortcuts need a modifier, because the prompt may take the focus while the user types elsewhere.
  useKeyDown((event) => {
    if (!isReady || event.repeat) {
      return;
    }
    const isShortcut = hasShortcutModifier(event) && !isTypingInField(event);
    if (isShortcut && event.key === 'Enter' && canAllow) {
      event.preventDefault();
      allow();
    } else if (
      isTypingInField(event) ? event.key === 'Enter' : isShortcut && event.key === 'Backspace'
    ) {
      event.preventDefault();
      deny();
    }
  });

  return (
    <fieldset className="answer" disabled={!isOpen} aria-label="Your answer">
      <div className="answer-scope">
        {approval.isGrantable && (
          <SegmentedControl
            label="Allow for"
            options={SCOPES.filter(([each]) => each !== 'project' || approval.project !== null)}
            value={scope}
            onChange={setScope}
          />
        )}
        <small aria-live="polite">{SCOPE_LABELS[scope].effect}</small>
      </div>
      <TextInput
        aria-label="Note for the model"
        placeholder="If you deny: a note for the model"
        maxLength={2000}
        value={note}
        onChange={setNote}
      />
      <Button
        disabled={!isReady}
        onClick={deny}
        aria-keyshortcuts={`${SHORTCUT_MODIFIER.name}+Backspace`}
      >
        Deny <kbd aria-hidden>{SHORTCUT_MODIFIER.sign} ⌫</kbd>
      </Button>
      <Button
        look="primary"
        disabled={!isReady || !canAllow}
        onClick={allow}
        aria-keyshortcuts={`${SHORTCUT_MODIFIER.name}+Enter`}
      >
        {SCOPE_LABELS[scope].button} <kbd aria-hidden>{SHORTCUT_MODIFIER.sign} ↵</kbd>
      </Button>
    </fieldset>
  );
}
