import { useQuery } from '@tanstack/react-query';
import { X } from 'lucide-react';
import { useState } from 'react';
import { path, useDaemon } from '../daemon/daemon.js';
import type { AuditRecord, PolicyVersion } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { isTyping, useKeys } from '../parts/keys.js';
import { Fact, Section } from '../parts/layout.js';
import { Notice } from '../parts/notice.js';
import { Loaded } from '../parts/states.js';
import { goTo } from '../shell/route.js';
import { AgentName } from '../text/agent-name.js';
import { formatDuration, formatExactly } from '../text/format.js';
import { JsonView } from '../text/json-view.js';
import { LongText, Untrusted } from '../text/untrusted.js';
import { MakeRule } from './make-rule.js';
import { Explanation, VerdictBadge } from './verdict.js';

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

export function RecordDetail({ id }: { id: string }) {
  const daemon = useDaemon();
  const query = useQuery({
    queryKey: ['records', 'one', id],
    queryFn: () => daemon.get<AuditRecord>(path`/records/${id}`),
    // Only its outcome can still change.
    enabled: ({ state }) => (state.data?.outcome ?? 'pending') === 'pending',
  });
  useKeys((event) => {
    if (event.key === 'Escape' && !isTyping(event)) {
      goTo('activity');
    }
  });
  return (
    <aside className="record-detail stack" aria-label="Record">
      <div className="row">
        <h2 className="grow mono">
          <LongText text={query.data?.tool ?? query.data?.method ?? 'Record'} limit={100} />
        </h2>
        {query.data && <VerdictBadge record={query.data} />}
        <Button look="quiet" aria-label="Close" onClick={() => goTo('activity')}>
          <X />
        </Button>
      </div>
      <Loaded query={query}>{(record) => <Particulars record={record} />}</Loaded>
    </aside>
  );
}

function Particulars({ record }: { record: AuditRecord }) {
  const { agent, person, server, method, durationMs, cut, policyVersion } = record;
  const text = (value: string | null) => value && <LongText text={value} />;
  return (
    <>
      <Explanation record={record} />
      <dl className="facts">
        <Fact name="Time">{formatExactly(record.time)}</Fact>
        <Fact name="Agent">
          {agent && <AgentName name={agent} isVerified={record.agentVerified} />}
        </Fact>
        <Fact name="Person">
          {person &&
            text(
              `${person.email ?? person.user ?? ''} (${person.isVerified ? 'verified' : 'as the config says'})`,
            )}
        </Fact>
        <Fact name="Client">{text(record.client)}</Fact>
        <Fact name="Project">{text(record.project)}</Fact>
        <Fact name={record.from === 'server' ? 'Sent by' : 'Server'}>{text(server)}</Fact>
        <Fact name="Outcome">
          {record.kind === 'call' &&
            OUTCOMES[record.outcome] +
              (durationMs === null ? '' : ` (${formatDuration(durationMs)})`)}
        </Fact>
        <Fact name="Reasons">{text(record.reasons.join(', '))}</Fact>
        <Fact name="Profiles">
          {text(record.profiles.map(({ url, source }) => `${url} (${source})`).join(', '))}
        </Fact>
      </dl>
      {cut.length > 0 && <Notice tone="ask">Too long to keep whole: {cut.join(', ')}.</Notice>}
      {record.arguments !== null && (
        <Section title={record.tool === null ? 'Parameters' : 'Arguments'}>
          <JsonView json={record.arguments} />
        </Section>
      )}
      {record.kind === 'call' && policyVersion && <RulesThen version={policyVersion} />}
      {record.kind === 'call' && server !== null && method !== null && (
        <MakeRule record={{ ...record, server, method }} />
      )}
    </>
  );
}

function RulesThen({ version }: { version: string }) {
  const daemon = useDaemon();
  const [isOpen, setOpen] = useState(false);
  const query = useQuery({
    queryKey: ['policy-version', version],
    queryFn: () => daemon.get<PolicyVersion>(path`/policy-versions/${version}`),
    enabled: isOpen,
  });
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>The rules at the time</summary>
      <Loaded query={query}>
        {({ rules }) => (
          <pre className="json">
            <Untrusted text={rules} isMultiline />
          </pre>
        )}
      </Loaded>
    </details>
  );
}
