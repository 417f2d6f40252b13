import { useAction, useStatus } from '../daemon/queries.js';
import { Button } from '../parts/button.js';
import { Fact, Section } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
import { formatBriefly } from '../text/format.js';
import { LongText } from '../text/untrusted.js';

/** How far the audit log has got on its way to the company's collector. */
export function LogShippingSection() {
  const shipping = useStatus().data?.shipping;
  const flush = useAction((daemon) => daemon.send('POST', '/shipping/flush'), 'status');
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
    <Section title="Log shipping" actions={action}>
      <p className="muted">
        The audit log is sent to a collector, {shipping.arguments === 'all' ? 'with' : 'without'}{' '}
        the arguments of calls.
      </p>
      {problem && (
        <Notice tone="ask">
          The last attempt failed: <LongText text={problem} limit={400} />. Nothing is lost.{' '}
          {retryAt && `The next is at ${formatBriefly(retryAt)}.`}
        </Notice>
      )}
      <dl className="facts">
        <Fact name="Collector">{origin}</Fact>
        <Fact name="Shipped">
          {shippedAt ? `Up to entry ${shipped}, at ${formatBriefly(shippedAt)}` : 'Nothing yet'}
        </Fact>
        <Fact name="Waiting">{waiting === 0 ? 'Nothing' : waiting.toLocaleString()}</Fact>
        <Fact name="Taken in part">
          {lastAbridgedId && `${abridged.toLocaleString()}; the last is entry ${lastAbridgedId}`}
        </Fact>
      </dl>
      <Failure error={flush.error} />
    </Section>
  );
}
