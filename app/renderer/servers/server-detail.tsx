import { useState } from 'react';
import { useApiMutation } from '../daemon/queries.js';
import type { ListedServer } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { CopyableLine } from '../parts/copy.js';
import { Dialog } from '../parts/dialog.js';
import { LabelledValue, TitledSection } from '../parts/layout.js';
import { NoticeBox } from '../parts/notice.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { ExpandableText } from '../text/untrusted.js';
import { ServerProfileList } from './profiles.js';
import { ServerSignInPanel } from './sign-in.js';
import type { ServerLiveStatus } from './state.js';
import { StderrView } from './stderr-view.js';
import { ServerToolList } from './tools.js';

export function ServerDetail({
  server,
  status,
}: {
  server: ListedServer;
  status?: ServerLiveStatus;
}) {
  const { name, transport, target, revision } = server;
  const needsSignIn = status?.signIn === 'needed';
  return (
    <article className="server scroll padded stack" aria-label={name}>
      <div className="row">
        <h2>{name}</h2>
        <Badge>{transport === 'http' ? 'HTTP' : 'stdio'}</Badge>
        {revision && <Badge>MCP {revealInvisibleCharacters(revision)}</Badge>}
        <span className="grow" />
        <Remove name={name} />
      </div>
      {status?.problem && !needsSignIn && (
        <NoticeBox tone="deny">
          <ExpandableText text={status.problem} isMultiline limit={800} />
        </NoticeBox>
      )}
      <dl className="facts">
        <LabelledValue name={transport === 'http' ? 'URL' : 'Command'}>
          <code>
            <ExpandableText text={target} />
          </code>
        </LabelledValue>
        <LabelledValue name="In use by">
          <ExpandableText text={status?.agents.join(', ') || 'No agent at present'} />
        </LabelledValue>
        <LabelledValue name="Profiles">
          <ServerProfileList profiles={server.profiles} />
        </LabelledValue>
      </dl>
      {status && status.signIn !== 'none' && <ServerSignInPanel status={status} />}
      <details>
        <summary>Connect Claude Code</summary>
        <CopyableLine text={server.setupLine} />
      </details>
      {transport === 'stdio' && <StderrView name={name} />}
      <TitledSection title="Tools">
        {needsSignIn ? (
          <p className="muted">Sign in to see them.</p>
        ) : (
          <ServerToolList server={name} knownProblem={status?.problem} />
        )}
      </TitledSection>
    </article>
  );
}

function Remove({ name }: { name: string }) {
  const [isOpen, setOpen] = useState(false);
  const remove = useApiMutation(
    (daemon) => daemon.request('DELETE /servers/:name', { name }),
    'servers',
  );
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
            The server is removed from the config, with its own rules and tool settings, and agents
            lose access to it at once. The log keeps its records.
          </p>
        </Dialog>
      )}
    </>
  );
}
