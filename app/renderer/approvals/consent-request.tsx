import { useState } from 'react';
import { ServerChoice } from '../agents/server-choice.js';
import { path } from '../daemon/daemon.js';
import { useAction, useAgents } from '../daemon/queries.js';
import type { Consent, ConsentAnswer } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { TextField } from '../parts/fields.js';
import { Fact } from '../parts/layout.js';
import { Failure, Notice } from '../parts/notice.js';
import { formatDay } from '../text/format.js';
import { LongText, Untrusted } from '../text/untrusted.js';
import './approvals.css';
import { Closed } from './closed.js';
import { Reader } from './reader.js';
import { useArmed } from './use-armed.js';
import type { Inbox } from './use-inbox.js';

/** An agent that asks to sign in. Give it the request's id as its key. No key press allows it. */
export function ConsentRequest({ consent, inbox }: { consent: Consent; inbox: Inbox }) {
  const [name, setName] = useState(consent.suggestedName);
  const [servers, setServers] = useState<string[]>();
  const answer = useAction((daemon, said: ConsentAnswer) =>
    daemon.send('POST', path`/consents/${consent.id}`, said),
  );
  const say = (said: ConsentAnswer): void =>
    answer.mutate(said, { onSuccess: () => inbox.settle(consent.id) });
  const isOpen = !inbox.isGone && !answer.isPending;
  const isReady = useArmed() && isOpen;
  const isShared = useAgents().data?.some((agent) => agent.name === name);

  return (
    <article className="request" aria-label="Sign-in request">
      <div className="banners">
        {inbox.isGone && !answer.isPending && <Closed inbox={inbox} />}
        <Failure error={answer.error} />
      </div>
      <Reader>
        <header>
          <p className="muted">An agent asks to sign in, and calls itself</p>
          <h2>
            <LongText text={consent.client} limit={80} />
          </h2>
        </header>
        <div className="match">
          <strong>{consent.id}</strong>
          <small>Allow it only if you started this, and your browser shows the same code.</small>
        </div>
        <Facts consent={consent} />
        {!consent.isLocal && (
          <Notice tone="ask">
            The access goes to <strong>{recipientOf(consent)}</strong>. Allow it only if you trust
            that.
          </Notice>
        )}
        <div className="terms stack">
          <TextField
            label="Name"
            hint={
              isShared
                ? 'This name is known. The agent gets its rules and standing grants.'
                : 'Rules and the log will know it by this name.'
            }
            value={name}
            onChange={(typed) => setName(typed.trim())}
          />
          {consent.server === null && <ServerChoice servers={servers} onChange={setServers} />}
        </div>
      </Reader>
      <fieldset className="answer" disabled={!isOpen} aria-label="Your answer">
        <small className="answer-effect">
          Until {formatDay(consent.endsAt)}, or until you revoke it. Your rules judge each call.
        </small>
        <Button disabled={!isReady} onClick={() => say({ decision: 'deny' })}>
          Deny
        </Button>
        <Button
          look="primary"
          disabled={!isReady || name === '' || servers?.length === 0}
          onClick={() => say({ decision: 'allow', name, servers })}
        >
          Allow sign-in
        </Button>
      </fieldset>
    </article>
  );
}

function Facts({ consent: { server, publisher, redirectUri, isLocal } }: { consent: Consent }) {
  return (
    <dl className="facts">
      <Fact name="Asks for">
        <strong>{server ?? 'All your servers'}</strong>
      </Fact>
      <Fact name="Source">
        {publisher === null ? (
          'Its own claim. Any program can give this name.'
        ) : (
          <>
            Its description is published at <Untrusted text={publisher} />
          </>
        )}
      </Fact>
      <Fact name="Returns to">
        <code>
          <LongText text={redirectUri} limit={120} />
        </code>{' '}
        {isLocal && <Badge>this machine</Badge>}
      </Fact>
    </dl>
  );
}

function recipientOf({ redirectUri }: Consent): string {
  const { protocol, host } = new URL(redirectUri);
  return protocol === 'https:' ? `the site ${host}` : `the app that opens ${protocol} links`;
}
