import type { ReactNode } from 'react';
import type { Decision } from '../daemon/types.js';

export type Tone = Decision | 'plain';

interface Props {
  tone?: Tone;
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
