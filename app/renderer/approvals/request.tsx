import { useQuery } from '@tanstack/react-query';
import { path, useDaemon } from '../daemon/daemon.js';
import { useAction } from '../daemon/queries.js';
import type { Answer, Approval } from '../daemon/types.js';
import { EarlierCalls } from '../guards/earlier-calls.js';
import { Fact, Section } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
import { AgentName } from '../text/agent-name.js';
import { JsonView } from '../text/json-view.js';
import { RuleNames } from '../text/rule-names.js';
import { LongText } from '../text/untrusted.js';
import { AnswerForm } from './answer-form.js';
import './approvals.css';
import { Closed } from './closed.js';
import { Reader } from './reader.js';
import type { Inbox } from './use-inbox.js';
import { Waiting } from './waiting.js';

/** One request and its answer. Give it the request's id as its key, so that nothing carries over. */
export function Request({ approval, inbox }: { approval: Approval; inbox: Inbox }) {
  const daemon = useDaemon();
  const route = path`/approvals/${approval.id}`;
  const whole = useQuery({
    queryKey: ['whole-approval', approval.id],
    queryFn: () => daemon.get<Approval>(route),
    enabled: approval.isCut,
    gcTime: 0,
  });
  const answer = useAction((_, said: Answer) => daemon.send('POST', route, said));
  const { arguments: json, otherParams, isCut } = whole.data ?? approval;
  const isGone = inbox.isGone && !answer.isPending;
  const earlier = approval.findings.flatMap((finding) => finding.earlier ?? []);

  return (
    <article className="request" aria-label="Request">
      <div className="banners">
        {isGone && <Closed inbox={inbox} />}
        <Failure error={answer.error ?? whole.error} />
      </div>
      <Reader>
        <Heading approval={approval} />
        <dl className="facts">
          <Fact name="Agent">
            <AgentName name={approval.agent} isVerified={approval.agentVerified} />
          </Fact>
          <Fact name="Project">{approval.project && <LongText text={approval.project} />}</Fact>
          <Fact name="Asked by">
            <Askers approval={approval} />
          </Fact>
          <Fact name="State">{isGone ? 'Closed' : <Waiting approval={approval} />}</Fact>
        </dl>
        {approval.findings.map(({ text }, index) => (
          <Notice key={index} tone="ask">
            <LongText text={text} limit={600} />
          </Notice>
        ))}
        {isCut && <Notice tone="ask">Shortened. It can be allowed once all of it is here.</Notice>}
        <Section title={approval.tool === null ? 'Parameters' : 'Arguments'}>
          {json === null || json === '{}' ? (
            <p className="muted">None</p>
          ) : (
            <JsonView json={json} />
          )}
        </Section>
        {otherParams !== null && (
          <Section title="Also sent">
            <JsonView json={otherParams} />
          </Section>
        )}
        {earlier.length > 0 && (
          <Section title="What led here">
            <EarlierCalls calls={earlier} />
          </Section>
        )}
      </Reader>
      <AnswerForm
        approval={approval}
        isOpen={!inbox.isGone && !answer.isPending}
        canAllow={!isCut}
        onAnswer={(said) => answer.mutate(said, { onSuccess: () => inbox.settle(approval.id) })}
      />
    </article>
  );
}

function Askers({ approval: { rules, findings } }: { approval: Approval }) {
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

function Heading({ approval: { from, server, method, tool } }: { approval: Approval }) {
  const name = (
    <strong>
      <LongText text={server} />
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
        <LongText text={tool ?? method} limit={100} />
      </h2>
    </header>
  );
}
