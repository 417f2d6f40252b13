import { useQuery } from '@tanstack/react-query';
import { useApiClient } from '../daemon/api-client.js';
import { useApiMutation } from '../daemon/queries.js';
import type { ApprovalAnswerBody, ListedApproval } from '../daemon/types.js';
import { EarlierReadsList } from '../guards/earlier-reads.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { AgentName } from '../text/agent-name.js';
import { JsonView } from '../text/json-view.js';
import { RuleNames } from '../text/rule-names.js';
import { ExpandableText } from '../text/untrusted.js';
import { ApprovalAnswerForm } from './answer-form.js';
import './approvals.css';
import { RequestClosedNotice } from './request-closed-notice.js';
import { ScrollPane } from './scroll-pane.js';
import type { InboxState } from './use-inbox.js';
import { AgentWaitStatus } from './wait-status.js';

/** A call and the form that answers it. Key it by the call's id, so that no state carries over. */
export function ApprovalRequestView({
  approval,
  inbox,
}: {
  approval: ListedApproval;
  inbox: InboxState;
}) {
  const daemon = useApiClient();
  const { id } = approval;
  const whole = useQuery({
    queryKey: ['whole-approval', id],
    queryFn: () => daemon.request('GET /approvals/:id', { id }),
    enabled: approval.isCut,
    gcTime: 0,
  });
  const answer = useApiMutation((_, body: ApprovalAnswerBody) =>
    daemon.request('POST /approvals/:id', { id, body }),
  );
  const { arguments: json, otherParams, isCut } = whole.data ?? approval;
  const isGone = inbox.isGone && !answer.isPending;
  const earlier = approval.findings.flatMap((finding) => finding.earlier ?? []);

  return (
    <article className="request" aria-label="Request">
      <div className="banners">
        {isGone && <RequestClosedNotice inbox={inbox} />}
        <ErrorNotice error={answer.error ?? whole.error} />
      </div>
      <ScrollPane>
        <Heading approval={approval} />
        <dl className="facts">
          <LabelledValue name="Agent">
            <AgentName name={approval.agent} isVerified={approval.agentVerified} />
          </LabelledValue>
          <LabelledValue name="Project">
            {approval.project && <ExpandableText text={approval.project} />}
          </LabelledValue>
          <LabelledValue name="Asked by">
            <AskedBy approval={approval} />
          </LabelledValue>
          <LabelledValue name="Why">
            {approval.detail && <ExpandableText text={approval.detail} limit={600} />}
          </LabelledValue>
          <LabelledValue name="State">
            {isGone ? 'Closed' : <AgentWaitStatus approval={approval} />}
          </LabelledValue>
        </dl>
        {approval.findings.map(({ text }, index) => (
          <NoticeBox key={index} tone="ask">
            <ExpandableText text={text} limit={600} />
          </NoticeBox>
        ))}
        {isCut && (
          <NoticeBox tone="ask">
            This request is shortened. You can allow it once it has loaded in full.
          </NoticeBox>
        )}
        <TitledSection title={approval.tool === null ? 'Parameters' : 'Arguments'}>
          {json === null || json === '{}' ? (
            <p className="muted">None</p>
          ) : (
            <JsonView json={json} />
          )}
        </TitledSection>
        {otherParams !== null && (
          <TitledSection title="Also sent">
            <JsonView json={otherParams} />
          </TitledSection>
        )}
        {earlier.length > 0 && (
          <TitledSection title="What led here">
            <EarlierReadsList calls={earlier} />
          </TitledSection>
        )}
      </ScrollPane>
      <ApprovalAnswerForm
        approval={approval}
        isOpen={!inbox.isGone && !answer.isPending}
        canAllow={!isCut}
        onAnswer={(body) => answer.mutate(body, { onSuccess: () => inbox.markAnswered(id) })}
      />
    </article>
  );
}

function AskedBy({ approval: { rules, findings } }: { approval: ListedApproval }) {
  const asking = findings.filter(({ mode }) => mode === 'ask');
  const guards = [...new Set(asking.map(({ guard }) => `guards.${guard}`))].join(', ');
  return (
    <>
      {(rules.length > 0 || !guards) && <RuleNames rules={rules} />}
      {rules.length > 0 && guards && ', and '}
      {guards && <code>{guards}</code>}
    </>
  );
}

function Heading({ approval: { from, server, method, tool } }: { approval: ListedApproval }) {
  const name = (
    <strong>
      <ExpandableText text={server} />
    </strong>
  );
  return (
    <header>
      <p className="muted">
        {from === 'server' ? (
          <>The server {name} wants to send the agent</>
        ) : (
          <>
            An agent wants {name} to {tool === null ? 'answer' : 'run'}
          </>
        )}
      </p>
      <h2>
        <ExpandableText text={tool ?? method} limit={100} />
      </h2>
    </header>
  );
}
