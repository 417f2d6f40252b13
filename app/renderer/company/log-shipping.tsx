import { useApiMutation, useDaemonStatus } from '../daemon/queries.js';
import { Button } from '../parts/button.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { formatShortTimestamp } from '../text/format.js';
import { ExpandableText } from '../text/untrusted.js';

/** The progress of the audit log's export to the company's collector. */
export function LogShippingSection() {
  const shipping = useDaemonStatus().data?.shipping;
  const flush = useApiMutation((daemon) => daemon.request('POST /shipping/flush'), 'status');
  if (!shipping) {
    return null;
  }
  const { origin, shipped, waiting, shippedAt, abridged, lastAbridgedId, problem, retryAt } =
    shipping;
  const action = (
    <Button disabled={flush.isPending} onClick={() => flush.mutate()}>
      Ship now
    </Button>
  );
  return (
    <TitledSection title="Log shipping" actions={action}>
      <p className="muted">
        The audit log is sent to a collector, {shipping.arguments === 'all' ? 'with' : 'without'}{' '}
        the arguments of calls.
      </p>
      {problem && (
        <NoticeBox tone="ask">
          The last attempt failed: <ExpandableText text={problem} limit={400} />. Nothing is lost.{' '}
          {retryAt && `The next attempt is at ${formatShortTimestamp(retryAt)}.`}
        </NoticeBox>
      )}
      <dl className="facts">
        <LabelledValue name="Collector">{origin}</LabelledValue>
        <LabelledValue name="Shipped">
          {shippedAt
            ? `Up to entry ${shipped}, at ${formatShortTimestamp(shippedAt)}`
            : 'Nothing yet'}
        </LabelledValue>
        <LabelledValue name="Waiting">
          {waiting === 0 ? 'Nothing' : waiting.toLocaleString()}
        </LabelledValue>
        <LabelledValue name="Accepted in part">
          {lastAbridgedId && `${abridged.toLocaleString()}; the last is entry ${lastAbridgedId}`}
        </LabelledValue>
      </dl>
      <ErrorNotice error={flush.error} />
    </TitledSection>
  );
}
