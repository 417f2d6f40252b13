import { useState } from 'react';
import { AllowedServersField } from '../agents/allowed-servers-field.js';
import { useApiMutation, useAgents } from '../daemon/queries.js';
import type { ConsentAnswerBody, ListedConsent } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { TextField } from '../parts/fields.js';
import { LabelledValue } from '../parts/layout.js';
import { ErrorNotice, NoticeBox } from '../parts/notice.js';
import { formatDay } from '../text/format.js';
import { ExpandableText, UntrustedText } from '../text/untrusted.js';
import './approvals.css';
import { RequestClosedNotice } from './request-closed-notice.js';
import { ScrollPane } from './scroll-pane.js';
import { useClickDelayElapsed } from './use-click-delay.js';
import type { InboxState } from './use-inbox.js';

/** An agent that asks to sign in. Give it the request's id as its key. No key press allows it. */
export function ConsentRequestView({
  consent,
  inbox,
}: {
  consent: ListedConsent;
  inbox: InboxState;
}) {
  const [name, setName] = useState(consent.suggestedName);
  const [servers, setServers] = useState<string[]>();
  const answer = useApiMutation((daemon, body: ConsentAnswerBody) =>
    daemon.request('POST /consents/:id', { id: consent.id, body: body }),
  );
  const submit = (body: ConsentAnswerBody): void =>
    answer.mutate(body, { onSuccess: () => inbox.markAnswered(consent.id) });
  const isOpen = !inbox.isGone && !answer.isPending;
  const isReady = useClickDelayElapsed() && isOpen;
  const isShared = useAgents().data?.some((agent) => agent.name === name);

  return (
    <article className="request" aria-label="Sign-in request">
      <div className="banners">
        {inbox.isGone && !answer.isPending && <RequestClosedNotice inbox={inbox} />}
        <ErrorNotice error={answer.error} />
      </div>
      <ScrollPane>
        <header>
          <p className="muted">An agent asks to sign in, and calls itself</p>
          <h2>
            <ExpandableText text={consent.client} limit={80} />
          </h2>
        </header>
        <div className="match">
          <strong>{consent.id}</strong>
          <small>Allow it only if you started this, and your browser shows the same code.</small>
        </div>
        <Facts consent={consent} />
        {!consent.isLocal && (
          <NoticeBox tone="ask">
            The access goes to <strong>{recipientOf(consent)}</strong>. Allow it only if you trust
            that recipient.
          </NoticeBox>
        )}
        <div className="terms stack">
          <TextField
            label="Name"
            hint={
              isShared
                ? 'This name is already in use. The agent gets the rules and standing grants of that name.'
                : 'The name of the agent in the rules and the log.'
            }
            value={name}
            onChange={(typed) => setName(typed.trim())}
          />
          {consent.server === null && (
            <AllowedServersField servers={servers} onChange={setServers} />
          )}
        </div>
      </ScrollPane>
      <fieldset className="answer" disabled={!isOpen} aria-label="Your answer">
        <small className="answer-effect">
          Until {formatDay(consent.endsAt)}, or until you revoke it. Your rules still apply to each
          call.
        </small>
        <Button disabled={!isReady} onClick={() => submit({ decision: 'deny' })}>
          Deny
        </Button>
        <Button
          look="primary"
          disabled={!isReady || name === '' || servers?.length === 0}
          onClick={() => submit({ decision: 'allow', name, servers })}
        >
          Allow sign-in
        </Button>
      </fieldset>
    </article>
  );
}

function Facts({
  consent: { server, publisher, redirectUri, isLocal },
}: {
  consent: ListedConsent;
}) {
  return (
    <dl className="facts">
      <LabelledValue name="Asks for">
        <strong>{server ?? 'All your servers'}</strong>
      </LabelledValue>
      <LabelledValue name="Source">
        {publisher === null ? (
          'The agent gave this name itself. Any program could give the same name.'
        ) : (
          <>
            Its description is published at <UntrustedText text={publisher} />
          </>
        )}
      </LabelledValue>
      <LabelledValue name="Returns to">
        <code>
          <ExpandableText text={redirectUri} limit={120} />
        </code>{' '}
        {isLocal && <Badge>this machine</Badge>}
      </LabelledValue>
    </dl>
  );
}

function recipientOf({ redirectUri }: ListedConsent): string {
  const { protocol, host } = new URL(redirectUri);
  return protocol === 'https:' ? `the site ${host}` : `the app that opens ${protocol} links`;
}
