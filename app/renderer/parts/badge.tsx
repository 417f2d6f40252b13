import type { ReactNode } from 'react';
import type { RuleDecision } from '../daemon/types.js';

export type ColorTone = RuleDecision | 'plain';

interface Props {
  tone?: ColorTone;
  title?: string;
  children: ReactNode;
}

export function Badge({ tone = 'plain', title, children }: Props) {
  return (
    <span className={`badge tone-${tone}`} title={title}>
      {children}
    </span>
  );
}
