import { useState } from 'react';
import { path } from '../daemon/daemon.js';
import { useAction } from '../daemon/queries.js';
import type { Server } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { CopyLine } from '../parts/copy.js';
import { Dialog } from '../parts/dialog.js';
import { Fact, Section } from '../parts/layout.js';
import { Notice } from '../parts/notice.js';
import { visible } from '../text/unseen.js';
import { LongText } from '../text/untrusted.js';
import { Profiles } from './profiles.js';
import { SignIn } from './sign-in.js';
import type { ServerStatus } from './state.js';
import { StderrView } from './stderr-view.js';
import { Tools } from './tools.js';

export function ServerDetail({ server, status }: { server: Server; status?: ServerStatus }) {
  const { name, transport, target, revision } = server;
  const needsSignIn = status?.signIn === 'needed';
  return (
    <article className="server scroll padded stack" aria-label={name}>
      <div className="row">
        <h2>{name}</h2>
        <Badge>{transport === 'http' ? 'HTTP' : 'stdio'}</Badge>
        {revision && <Badge>MCP {visible(revision)}</Badge>}
        <span className="grow" />
        <Remove name={name} />
      </div>
      {status?.problem && !needsSignIn && (
        <Notice tone="deny">
          <LongText text={status.problem} isMultiline limit={800} />
        </Notice>
      )}
      <dl className="facts">
        <Fact name={transport === 'http' ? 'URL' : 'Command'}>
          <code>
            <LongText text={target} />
          </code>
        </Fact>
        <Fact name="In use by">
          <LongText text={status?.agents.join(', ') || 'No agent at present'} />
        </Fact>
        <Fact name="Profiles">
          <Profiles profiles={server.profiles} />
        </Fact>
      </dl>
      {status && status.signIn !== 'none' && <SignIn status={status} />}
      <details>
        <summary>Connect Claude Code</summary>
        <CopyLine text={server.setupLine} />
      </details>
      {transport === 'stdio' && <StderrView name={name} />}
      <Section title="Tools">
        {needsSignIn ? (
          <p className="muted">Sign in to see them.</p>
        ) : (
          <Tools server={name} knownProblem={status?.problem} />
        )}
      </Section>
    </article>
  );
}

function Remove({ name }: { name: string }) {
  const [isOpen, setOpen] = useState(false);
  const remove = useAction((daemon) => daemon.send('DELETE', path`/servers/${name}`), 'servers');
  return (
    <>
      <Button onClick={() => setOpen(true)}>Remove…</Button>
      {isOpen && (
        <Dialog
          title={`Remove ${name}?`}
          onClose={() => setOpen(false)}
          submit={{ label: 'Remove', isDangerous: true, run: remove.mutate }}
          state={remove}
        >
          <p>
            Its entry leaves the config, with its own rules and tool settings, and agents lose it at
            once. The log keeps its records.
          </p>
        </Dialog>
      )}
    </>
  );
}
