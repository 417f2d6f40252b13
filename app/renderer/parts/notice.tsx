import { CircleAlert, Info, TriangleAlert } from 'lucide-react';
import type { ReactNode } from 'react';
import { LongText } from '../text/untrusted.js';

const ICONS = { plain: <Info />, ask: <TriangleAlert />, deny: <CircleAlert /> };

interface Props {
  tone?: keyof typeof ICONS;
  action?: ReactNode;
  children: ReactNode;
}

export function Notice({ tone = 'plain', action, children }: Props) {
  return (
    <div className={`notice tone-${tone}`} role={tone === 'deny' ? 'alert' : 'status'}>
      {ICONS[tone]}
      <div>{children}</div>
      {action}
    </div>
  );
}

/** An error, if there is one. It may quote a server. */
export function Failure({ error, action }: { error: Error | null; action?: ReactNode }) {
  return (
    error && (
      <Notice tone="deny" action={action}>
        <LongText text={error.message} isMultiline limit={800} />
      </Notice>
    )
  );
}
