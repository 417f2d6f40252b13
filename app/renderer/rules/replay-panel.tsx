import { History } from 'lucide-react';
import { useApiMutation } from '../daemon/queries.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { TitledSection } from '../parts/layout.js';
import { ErrorNotice } from '../parts/notice.js';
import { pageHref } from '../shell/route.js';
import { formatCount } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';

const MOST_LISTED = 8;

/** Shows how an unsaved config would have decided the calls in the log. */
export function PolicyReplayPanel({ text }: { text: string }) {
  const replay = useApiMutation((daemon) =>
    daemon.request('POST /config/replay', { body: { text } }),
  );
  if (!replay.data) {
    return (
      <>
        <Button disabled={replay.isPending} onClick={() => replay.mutate()}>
          <History /> Try on past calls
        </Button>
        <ErrorNotice error={replay.error} />
      </>
    );
  }
  const { totals, isPartial, calls } = replay.data;
  const all = formatCount(totals.same + totals.changed + totals.unknown, 'call');
  const unlisted = totals.changed + totals.unknown - MOST_LISTED;
  return (
    <TitledSection title="On past calls">
      <p role="status">
        {totals.changed.toLocaleString()} of {isPartial ? `the latest ${all}` : all} would change.
        {totals.unknown > 0 && ` ${totals.unknown.toLocaleString()} cannot be judged.`}
      </p>
      <ul>
        {calls.slice(0, MOST_LISTED).map(({ id, tool, method, before, after }) => (
          <li key={id}>
            <a className="row" href={pageHref('activity', id)}>
              <code className="grow truncate">
                <UntrustedText text={tool ?? method ?? ''} />
              </code>
              <Badge tone={before}>{before}</Badge> to{' '}
              <Badge tone={after ?? 'plain'}>{after ?? 'unknown'}</Badge>
            </a>
          </li>
        ))}
      </ul>
      {unlisted > 0 && <small>And {unlisted.toLocaleString()} more.</small>}
    </TitledSection>
  );
}
