import { KeyRound, Plus } from 'lucide-react';
import { useState } from 'react';
import { useApiMutation, useAgents } from '../daemon/queries.js';
import type { ListedAgent } from '../daemon/types.js';
import { Badge } from '../parts/badge.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { PageLayout, ActionTable } from '../parts/layout.js';
import { EmptyState, QueryResult } from '../parts/states.js';
import { pageHref } from '../shell/route.js';
import { formatDay } from '../text/format.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { ExpandableText, UntrustedText } from '../text/untrusted.js';
import { CreateAgentDialog } from './create-agent.js';

const ABOUT = (
  <p className="muted">
    A token lets an agent connect over HTTP, and proves its name. Make one here, or let the agent
    sign in at {location.origin}/mcp. An agent on stdio needs none: see{' '}
    <a href={pageHref('start')}>Get started</a>.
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
    <PageLayout title="Agents" actions={create}>
      <QueryResult query={useAgents()}>
        {(agents) =>
          agents.length === 0 ? (
            <EmptyState icon={<KeyRound />} title="No agent has a token">
              {ABOUT}
            </EmptyState>
          ) : (
            <div className="scroll padded stack">
              {ABOUT}
              <ActionTable columns={['Name', 'State', 'Servers', 'Created', 'Expires']}>
                {agents.map((agent) => (
                  <AgentRow key={agent.id} agent={agent} />
                ))}
              </ActionTable>
            </div>
          )
        }
      </QueryResult>
      {isCreating && <CreateAgentDialog onClose={() => setCreating(false)} />}
    </PageLayout>
  );
}

function AgentRow({ agent }: { agent: ListedAgent }) {
  const { name, client, status, servers, createdAt, expiresAt } = agent;
  return (
    <tr>
      <td>
        <strong>
          <UntrustedText text={name} />
        </strong>
        {client !== null && (
          <small className="muted">
            {' '}
            signed in as <ExpandableText text={client} limit={60} />
          </small>
        )}
      </td>
      <td>
        <Badge tone={status === 'active' ? 'allow' : 'plain'}>{status}</Badge>
      </td>
      <td>
        <UntrustedText text={servers?.join(', ') ?? 'All'} />
      </td>
      <td>{formatDay(createdAt)}</td>
      <td>{expiresAt === null ? 'Never' : formatDay(expiresAt)}</td>
      <td>{status === 'active' && <Revoke name={name} />}</td>
    </tr>
  );
}

function Revoke({ name }: { name: string }) {
  const [isOpen, setOpen] = useState(false);
  const revoke = useApiMutation(
    (daemon) => daemon.request('DELETE /agents/:name', { name }),
    'agents',
  );
  return (
    <>
      <Button
        aria-label={`Revoke ${revealInvisibleCharacters(name)}`}
        onClick={() => setOpen(true)}
      >
        Revoke…
      </Button>
      {isOpen && (
        <Dialog
          title={`Revoke ${revealInvisibleCharacters(name)}?`}
          onClose={() => setOpen(false)}
          submit={{ label: 'Revoke', isDangerous: true, run: revoke.mutate }}
          state={revoke}
        >
          <p>Every token of this agent stops working at once. This cannot be undone.</p>
        </Dialog>
      )}
    </>
  );
}
