import { KeyRound, Plus } from 'lucide-react';
import { useState } from 'react';
import { path } from '../daemon/daemon.js';
import { useAction, useAgents } from '../daemon/queries.js';
import type { Agent } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Page, Table } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/states.js';
import { linkTo } from '../shell/route.js';
import { formatDay } from '../text/format.js';
import { visible } from '../text/unseen.js';
import { LongText, Untrusted } from '../text/untrusted.js';
import { CreateAgent } from './create-agent.js';

const ABOUT = (
  <p className="muted">
    A token lets an agent connect over HTTP, and proves its name. Make one here, or let the agent
    sign in at {location.origin}/mcp. An agent on stdio needs none: see{' '}
    <a href={linkTo('start')}>Get started</a>.
  </p>
);

export function AgentsPage() {
  const [isCreating, setCreating] = useState(false);
  const create = (
    <Button onClick={() => setCreating(true)}>
      <Plus /> New agent
    </Button>
  );
  return (
    <Page title="Agents" actions={create}>
      <Loaded query={useAgents()}>
        {(agents) =>
          agents.length === 0 ? (
            <Empty icon={<KeyRound />} title="No agent has a token">
              {ABOUT}
            </Empty>
          ) : (
            <div className="scroll padded stack">
              {ABOUT}
              <Table columns={['Name', 'State', 'Servers', 'Created', 'Expires']}>
                {agents.map((agent) => (
                  <AgentRow key={agent.id} agent={agent} />
                ))}
              </Table>
            </div>
          )
        }
      </Loaded>
      {isCreating && <CreateAgent onClose={() => setCreating(false)} />}
    </Page>
  );
}

function AgentRow({ agent }: { agent: Agent }) {
  const { name, client, status, servers, createdAt, expiresAt } = agent;
  return (
    <tr>
      <td>
        <strong>
          <Untrusted text={name} />
        </strong>
        {client !== null && (
          <small className="muted">
            {' '}
            signed in as <LongText text={client} limit={60} />
          </small>
        )}
      </td>
      <td>
        <Badge tone={status === 'active' ? 'allow' : 'plain'}>{status}</Badge>
      </td>
      <td>
        <Untrusted text={servers?.join(', ') ?? 'All'} />
      </td>
      <td>{formatDay(createdAt)}</td>
      <td>{expiresAt === null ? 'Never' : formatDay(expiresAt)}</td>
      <td>{status === 'active' && <Revoke name={name} />}</td>
    </tr>
  );
}

function Revoke({ name }: { name: string }) {
  const [isOpen, setOpen] = useState(false);
  const revoke = useAction((daemon) => daemon.send('DELETE', path`/agents/${name}`), 'agents');
  return (
    <>
      <Button aria-label={`Revoke ${visible(name)}`} onClick={() => setOpen(true)}>
        Revoke…
      </Button>
      {isOpen && (
        <Dialog
          title={`Revoke ${visible(name)}?`}
          onClose={() => setOpen(false)}
          submit={{ label: 'Revoke', isDangerous: true, run: revoke.mutate }}
          state={revoke}
        >
          <p>Every token of this name stops working at once, and cannot be brought back.</p>
        </Dialog>
      )}
    </>
  );
}
