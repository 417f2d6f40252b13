import type { ConfigProblem, RuleSentence } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Section } from '../parts/layout.js';
import { counted } from '../text/format.js';
import { Untrusted } from '../text/untrusted.js';
import { RuleInWords } from './rule-in-words.js';

interface Picking {
  onPick: (line: number) => void;
}

const TONES = { error: 'deny', warning: 'ask', info: 'plain' } as const;

export function Problems({ problems, onPick }: Picking & { problems: ConfigProblem[] }) {
  const faults = problems.filter(({ severity }) => severity !== 'info').length;
  return (
    problems.length > 0 && (
      <Section title={faults > 0 ? counted(faults, 'problem') : 'Not fully checked'}>
        <ul aria-label="Problems">
          {problems.map(({ severity, line, message }, index) => (
            <li key={index}>
              <button type="button" onClick={() => onPick(line)}>
                <span className="row">
                  <Badge tone={TONES[severity]}>{severity}</Badge>
                  {severity !== 'info' && <small>Line {line}</small>}
                </span>
                <Untrusted text={message} isMultiline />
              </button>
            </li>
          ))}
        </ul>
      </Section>
    )
  );
}

export function Sentences({ sentences, onPick }: Picking & { sentences: RuleSentence[] }) {
  return (
    <Section title="In plain words">
      <small>Deny beats ask, ask beats allow, and any rule beats the default.</small>
      {sentences.length === 0 && <p>There are no rules, so the default decides every call.</p>}
      <ul>
        {sentences.map((rule, index) => (
          <li key={index}>
            <button type="button" onClick={() => onPick(rule.line)}>
              <RuleInWords rule={rule} />
            </button>
          </li>
        ))}
      </ul>
    </Section>
  );
}
