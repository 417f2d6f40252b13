import type { ConfigDiagnostic, RuleSentence } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { TitledSection } from '../parts/layout.js';
import { formatCount } from '../text/format.js';
import { UntrustedText } from '../text/untrusted.js';
import { RuleDescription } from './rule-description.js';

interface Picking {
  onPick: (line: number) => void;
}

const TONES = { error: 'deny', warning: 'ask', info: 'plain' } as const;

export function ConfigProblemList({
  problems,
  onPick,
}: Picking & { problems: ConfigDiagnostic[] }) {
  const faults = problems.filter(({ severity }) => severity !== 'info').length;
  return (
    problems.length > 0 && (
      <TitledSection title={faults > 0 ? formatCount(faults, 'problem') : 'Not fully checked'}>
        <ul aria-label="Problems">
          {problems.map(({ severity, line, message }, index) => (
            <li key={index}>
              <button type="button" onClick={() => onPick(line)}>
                <span className="row">
                  <Badge tone={TONES[severity]}>{severity}</Badge>
                  {severity !== 'info' && <small>Line {line}</small>}
                </span>
                <UntrustedText text={message} isMultiline />
              </button>
            </li>
          ))}
        </ul>
      </TitledSection>
    )
  );
}

export function RuleSentenceList({ sentences, onPick }: Picking & { sentences: RuleSentence[] }) {
  return (
    <TitledSection title="In plain words">
      <small>Deny beats ask, ask beats allow, and any rule beats the default.</small>
      {sentences.length === 0 && <p>There are no rules, so the default decides every call.</p>}
      <ul>
        {sentences.map((rule, index) => (
          <li key={index}>
            <button type="button" onClick={() => onPick(rule.line)}>
              <RuleDescription rule={rule} />
            </button>
          </li>
        ))}
      </ul>
    </TitledSection>
  );
}
