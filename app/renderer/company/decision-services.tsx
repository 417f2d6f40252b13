import { useAction, useStatus } from '../daemon/queries.js';
import type { DecisionServiceStatus } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { Fact, Section } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
import { formatBriefly } from '../text/format.js';
import { LongText } from '../text/untrusted.js';

/** The outside services that are asked about each call. */
export function DecisionServicesSection() {
  const services = useStatus().data?.decisions;
  const check = useAction((daemon) => daemon.send('POST', '/decisions/check'), 'status');
  if (!services) {
    return null;
  }
  const action = (
    <Button disabled={check.isPending} onClick={() => check.mutate()}>
      Try now
    </Button>
  );
  return (
    <Section title="Decision services" actions={action}>
      <p className="muted">
        Each is asked about the calls that your rules do not deny, and can only refuse.
      </p>
      <div className="stack">
        {services.map((service, index) => (
          <Service key={index} {...service} />
        ))}
      </div>
      <Failure error={check.error} />
    </Section>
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
        <Notice tone={isEnforced ? 'deny' : 'ask'}>
          It gives no answer{isEnforced && ', so calls are refused'}:{' '}
          <LongText text={problem} limit={400} />.
        </Notice>
      )}
      <dl className="facts">
        <Fact name="Address">{`${origin} (${type})`}</Fact>
        <Fact name="Last answer">{answeredAt ? formatBriefly(answeredAt) : 'None yet'}</Fact>
      </dl>
    </div>
  );
}
