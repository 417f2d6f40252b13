import { useApiMutation, useDaemonStatus } from '../daemon/queries.js';
import type { DecisionServiceStatus } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { formatShortTimestamp } from '../text/format.js';
import { ExpandableText } from '../text/untrusted.js';

/** The outside services that are asked about each call. */
export function DecisionServicesSection() {
  const services = useDaemonStatus().data?.decisions;
  const check = useApiMutation((daemon) => daemon.request('POST /decisions/check'), 'status');
  if (!services) {
    return null;
  }
  const action = (
    <Button disabled={check.isPending} onClick={() => check.mutate()}>
      Try now
    </Button>
  );
  return (
    <TitledSection title="Decision services" actions={action}>
      <p className="muted">
        Each service is asked about the calls that your rules do not deny. It can refuse a call, but
        cannot allow one that the rules deny.
      </p>
      <div className="stack">
        {services.map((service, index) => (
          <Service key={index} {...service} />
        ))}
      </div>
      <ErrorNotice error={check.error} />
    </TitledSection>
  );
}

function Service({ name, type, mode, origin, answeredAt, problem }: DecisionServiceStatus) {
  const isEnforced = mode === 'enforced';
  return (
    <div className="section">
      <div className="row">
        <strong>{name}</strong>
        <Badge>{isEnforced ? 'Enforced' : 'Simulated'}</Badge>
      </div>
      {problem && (
        <NoticeBox tone={isEnforced ? 'deny' : 'ask'}>
          It gives no answer{isEnforced && ', so calls are refused'}:{' '}
          <ExpandableText text={problem} limit={400} />.
        </NoticeBox>
      )}
      <dl className="facts">
        <LabelledValue name="Address">{`${origin} (${type})`}</LabelledValue>
        <LabelledValue name="Last answer">
          {answeredAt ? formatShortTimestamp(answeredAt) : 'None yet'}
        </LabelledValue>
      </dl>
    </div>
  );
}
