import type { ReactNode } from 'react';
import type { ApprovalScope, AuditRecord } from '../daemon/types.js';
import { Badge, type ColorTone } from '../parts/badge.js';
import { formatShortTimestamp } from '../text/format.js';
import { RuleNames } from '../text/rule-names.js';
import { UntrustedText } from '../text/untrusted.js';

const EVENTS: Partial<Record<AuditRecord['kind'], string>> = {
  config: 'Config',
  token: 'Token',
  approval: 'Person',
  guard: 'Guard',
  retention: 'Retention',
};

/** The refusals that no rule decided on, by their reason. */
const REFUSALS = new Map([
  ['blocked', 'Refused because everything was blocked.'],
  [
    'approval-pending',
    'Not run: nobody answered in time. The agent was told that it may try again.',
  ],
  ['identity-needed', 'Refused because nobody was signed in at the company’s provider.'],
  ['approval-withdrawn', 'Not run: the agent withdrew it while it waited for approval.'],
  ['denied-by-service', 'Refused by a decision service.'],
  ['decision-unavailable', 'Refused because a decision service gave no decision.'],
  ['decision-withdrawn', 'Not run: it was withdrawn while a decision service was asked.'],
  ['approval-inbox-full', 'Refused because too many calls were waiting for approval.'],
]);

/** Matches the reason codes of guards. The record's `detail` has their messages. */
const GUARD_REASON = /^(pin-|secret-in-|dangerous-flow$|rate-limited$)/;

const DECISION_SERVICE_REASONS = new Set(['denied-by-service', 'decision-unavailable']);

const SCOPES: Record<ApprovalScope, string> = {
  once: 'once',
  '15m': 'for 15 minutes',
  project: 'for the project',
  always: 'always',
};

const SIMULATED_VERBS = { allow: 'allowed', ask: 'asked about', deny: 'refused' };

function decisionLabelOf(record: AuditRecord): [ColorTone, string] {
  const { kind, decision, outcome, reasons, approval } = record;
  const event = EVENTS[kind];
  if (event) {
    const isGuardsRefusal = kind === 'guard' && decision === 'deny';
    return [outcome === 'error' || isGuardsRefusal ? 'deny' : 'plain', event];
  }
  if (outcome === 'failed' || outcome === 'cancelled') {
    return ['ask', outcome === 'failed' ? 'Failed' : 'Cancelled'];
  }
  if (decision === 'deny') {
    return reasons.includes('approval-pending') ? ['ask', 'Timed out'] : ['deny', 'Refused'];
  }
  if (kind === 'handshake') {
    return ['plain', 'Connected'];
  }
  return ['allow', approval ? 'Approved' : 'Allowed'];
}

export function DecisionBadge({ record }: { record: AuditRecord }) {
  const [tone, label] = decisionLabelOf(record);
  return <Badge tone={tone}>{label}</Badge>;
}

/** Explains in sentences why a call was allowed or refused. */
export function DecisionExplanation({ record }: { record: AuditRecord }) {
  const { simulated, approval, detail } = record;
  return (
    <div className={`explanation tone-${decisionLabelOf(record)[0]}`}>
      {record.kind === 'call' && <p>{causeOf(record)}</p>}
      {approval?.note && (
        <p>
          The note to the model: “<UntrustedText text={approval.note} isMultiline />”
        </p>
      )}
      {record.reasons.includes('service-allowed') && <p>The decision services had no objection.</p>}
      {simulated && <Simulation {...simulated} />}
      {detail && (
        <p>
          <UntrustedText text={detail} isMultiline />
        </p>
      )}
    </div>
  );
}

/** `rules` lists a decision service as `decisions.NAME`. The record's `detail` has its message. */
function Simulation({ decision, rules, reasons }: NonNullable<AuditRecord['simulated']>) {
  const isByService = reasons.some((reason) => DECISION_SERVICE_REASONS.has(reason));
  const own = rules.filter((rule) => !isByService || !rule.startsWith('decisions.'));
  return (
    <p>
      In simulation it was {SIMULATED_VERBS[decision]} by {isByService && 'a decision service'}
      {isByService && own.length > 0 && ' and '}
      {(!isByService || own.length > 0) && <RuleNames rules={own} />}.
    </p>
  );
}

function causeOf({ decision, rules, reasons, approval, detail }: AuditRecord): ReactNode {
  const refusal = reasons.map((reason) => REFUSALS.get(reason)).find(Boolean);
  if (refusal) {
    return refusal;
  }
  const isGuarded = reasons.some((reason) => GUARD_REASON.test(reason));
  if (approval?.decision === decision) {
    return (
      <>
        {isGuarded ? (
          'Held, with a warning from a guard'
        ) : (
          <>
            Asked about by <RuleNames rules={rules} />
          </>
        )}
        . <UntrustedText text={approval.by} />{' '}
        {approval.scope ? `allowed it ${SCOPES[approval.scope]}` : 'denied it'}, in the{' '}
        {approval.via}, at {formatShortTimestamp(approval.time)}.
      </>
    );
  }
  // Guards look only at what no rule denies.
  if (isGuarded && decision === 'deny') {
    return 'Refused by a guard.';
  }
  if (rules.length === 0 && !reasons.some((reason) => reason.startsWith('default-'))) {
    return decision === 'allow' ? 'Allowed.' : !detail && 'Refused.';
  }
  return (
    <>
      {decision === 'allow' ? 'Allowed' : 'Refused'} by <RuleNames rules={rules} />
      {rules.length === 0 && ', since no rule matched'}.
    </>
  );
}
