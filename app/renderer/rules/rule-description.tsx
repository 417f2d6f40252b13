import type { RuleSentence } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { UntrustedText } from '../text/untrusted.js';

export function RuleDescription({ rule }: { rule: Omit<RuleSentence, 'line'> }) {
  const { name, decision, isSimulated, server, sentence } = rule;
  return (
    <>
      <span className="row">
        <Badge tone={decision}>{decision}</Badge>
        <strong className="truncate" title={revealInvisibleCharacters(name)}>
          <UntrustedText text={name} />
        </strong>
        {isSimulated && <Badge>simulated</Badge>}
      </span>
      <span className="muted">
        {server !== null && `On ${server}: `}
        <UntrustedText text={sentence} />
      </span>
    </>
  );
}
