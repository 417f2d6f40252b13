import { useQuery } from '@tanstack/react-query';
import { X } from 'lucide-react';
import { useState } from 'react';
import { useApiClient } from '../daemon/api-client.js';
import type { AuditRecord } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { isTypingInField, useKeyDown } from '../parts/keyboard.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { NoticeBox } from '../parts/notice.js';
import { QueryResult } from '../parts/states.js';
import { goToPage } from '../shell/route.js';
import { AgentName } from '../text/agent-name.js';
import { formatElapsedMs, formatFullTimestamp } from '../text/format.js';
import { JsonView } from '../text/json-view.js';
import { ExpandableText, UntrustedText } from '../text/untrusted.js';
import { DecisionExplanation, DecisionBadge } from './decision.js';
import { MakeRuleButton } from './make-rule.js';

const OUTCOMES: Record<AuditRecord['outcome'], string> = {
  pending: 'No answer yet',
  ok: 'Done',
  'tool-error': 'The tool reported an error',
  error: 'Ended with an error',
  refused: 'Stopped by the firewall',
  cancelled: 'Withdrawn by its sender',
  failed: 'The server was down, or was lost',
  sent: 'Passed on',
  'input-required': 'The server asked for more input',
  task: 'The server began a task',
  interrupted: 'The firewall stopped first; it may have run',
};

export function AuditRecordDetail({ id }: { id: string }) {
  const daemon = useApiClient();
  const query = useQuery({
    queryKey: ['records', 'one', id],
    queryFn: () => daemon.request('GET /records/:id', { id }),
    // Only its outcome can still change.
    enabled: ({ state }) => (state.data?.outcome ?? 'pending') === 'pending',
  });
  useKeyDown((event) => {
    if (event.key === 'Escape' && !isTypingInField(event)) {
      goToPage('activity');
    }
  });
  return (
    <aside className="record-detail stack" aria-label="Record">
      <div className="row">
        <h2 className="grow mono">
          <ExpandableText text={query.data?.tool ?? query.data?.method ?? 'Record'} limit={100} />
        </h2>
        {query.data && <DecisionBadge record={query.data} />}
        <Button look="quiet" aria-label="Close" onClick={() => goToPage('activity')}>
          <X />
        </Button>
      </div>
      <QueryResult query={query}>{(record) => <RecordFields record={record} />}</QueryResult>
    </aside>
  );
}

function RecordFields({ record }: { record: AuditRecord }) {
  const { agent, person, server, method, durationMs, cut, policyVersion } = record;
  const text = (value: string | null) => value && <ExpandableText text={value} />;
  return (
    <>
      <DecisionExplanation record={record} />
      <dl className="facts">
        <LabelledValue name="Time">{formatFullTimestamp(record.time)}</LabelledValue>
        <LabelledValue name="Agent">
          {agent && <AgentName name={agent} isVerified={record.agentVerified} />}
        </LabelledValue>
        <LabelledValue name="Person">
          {person &&
            text(
              `${person.email ?? person.user ?? ''} (${person.isVerified ? 'verified' : 'as the config says'})`,
            )}
        </LabelledValue>
        <LabelledValue name="Client">{text(record.client)}</LabelledValue>
        <LabelledValue name="Project">{text(record.project)}</LabelledValue>
        <LabelledValue name={record.from === 'server' ? 'Sent by' : 'Server'}>
          {text(server)}
        </LabelledValue>
        <LabelledValue name="Outcome">
          {record.kind === 'call' &&
            OUTCOMES[record.outcome] +
              (durationMs === null ? '' : ` (${formatElapsedMs(durationMs)})`)}
        </LabelledValue>
        <LabelledValue name="Profiles">
          {text(record.profiles.map(({ url, source }) => `${url} (${source})`).join(', '))}
        </LabelledValue>
      </dl>
      {cut.length > 0 && (
        <NoticeBox tone="ask">
          Shortened in the log because of their size: {cut.join(', ')}.
        </NoticeBox>
      )}
      {record.arguments !== null && (
        <TitledSection title={record.tool === null ? 'Parameters' : 'Arguments'}>
          <JsonView json={record.arguments} />
        </TitledSection>
      )}
      {record.kind === 'call' && policyVersion && <PolicyVersionDetails version={policyVersion} />}
      {record.kind === 'call' && server !== null && method !== null && (
        <MakeRuleButton record={{ ...record, server, method }} />
      )}
    </>
  );
}

function PolicyVersionDetails({ version }: { version: string }) {
  const daemon = useApiClient();
  const [isOpen, setOpen] = useState(false);
  const query = useQuery({
    queryKey: ['policy-version', version],
    queryFn: () => daemon.request('GET /policy-versions/:version', { version }),
    enabled: isOpen,
  });
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>The rules at the time</summary>
      <QueryResult query={query}>
        {({ rules }) => (
          <pre className="json">
            <UntrustedText text={rules} isMultiline />
          </pre>
        )}
      </QueryResult>
    </details>
  );
}
