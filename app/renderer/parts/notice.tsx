import { CircleAlert, Info, TriangleAlert } from 'lucide-react';
import type { ReactNode } from 'react';
import { ExpandableText } from '../text/untrusted.js';

const ICONS = { plain: <Info />, ask: <TriangleAlert />, deny: <CircleAlert /> };

interface Props {
  tone?: keyof typeof ICONS;
  action?: ReactNode;
  children: ReactNode;
}

export function NoticeBox({ tone = 'plain', action, children }: Props) {
  return (
    <div className={`notice tone-${tone}`} role={tone === 'deny' ? 'alert' : 'status'}>
      {ICONS[tone]}
      <div>{children}</div>
      {action}
    </div>
  );
}

/** An error, if there is one. It may quote a server. */
export function ErrorNotice({ error, action }: { error: Error | null; action?: ReactNode }) {
  return (
    error && (
      <NoticeBox tone="deny" action={action}>
        <ExpandableText text={error.message} isMultiline limit={800} />
      </NoticeBox>
    )
  );
}
