import type { RuleSentence } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { visible } from '../text/unseen.js';
import { Untrusted } from '../text/untrusted.js';

export function RuleInWords({ rule }: { rule: Omit<RuleSentence, 'line'> }) {
  const { name, decision, isSimulated, server, sentence } = rule;
  return (
    <>
      <span className="row">
        <Badge tone={decision}>{decision}</Badge>
        <strong className="truncate" title={visible(name)}>
          <Untrusted text={name} />
        </strong>
        {isSimulated && <Badge>simulated</Badge>}
      </span>
      <span className="muted">
        {server !== null && `On ${server}: `}
        <Untrusted text={sentence} />
      </span>
    </>
  );
}
