import { Stamp } from 'lucide-react';
import { useApiMutation } from '../daemon/queries.js';
import type { ListedGrant } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { ActionTable } from '../parts/layout.js';
import { ErrorNotice } from '../parts/notice.js';
import { EmptyState } from '../parts/states.js';
import { AgentName } from '../text/agent-name.js';
import { formatShortTimestamp } from '../text/format.js';
import { revealInvisibleCharacters } from '../text/invisible.js';
import { ExpandableText } from '../text/untrusted.js';

export function GrantsTable({ grants }: { grants: ListedGrant[] }) {
  const revoke = useApiMutation(
    (daemon, id: string) => daemon.request('DELETE /grants/:id', { id }),
    'grants',
  );
  if (grants.length === 0) {
    return (
      <EmptyState icon={<Stamp />} title="No standing grants">
        <p>What you allow for 15 minutes, for a project or always is listed here.</p>
      </EmptyState>
    );
  }
  return (
    <div className="scroll padded stack">
      <p className="muted">
        A grant allows the calls of a tool that a rule would ask you about, whatever their
        arguments. It never overrides a deny rule.
      </p>
      <ErrorNotice error={revoke.error} />
      <ActionTable columns={['Tool', 'Server', 'Agent', 'Project', 'Granted', 'Until']}>
        {grants.map((grant) => (
          <tr key={grant.id}>
            <td className="mono">
              <ExpandableText text={grant.tool ?? grant.method} />
            </td>
            <td>{grant.server}</td>
            <td>
              <AgentName name={grant.agent} isVerified={grant.agentVerified} />
            </td>
            <td>{grant.project === null ? 'Any' : <ExpandableText text={grant.project} />}</td>
            <td>{formatShortTimestamp(grant.time)}</td>
            <td>
              {grant.expiresAt === null ? 'You revoke it' : formatShortTimestamp(grant.expiresAt)}
            </td>
            <td>
              <Button
                aria-label={`Revoke ${revealInvisibleCharacters(grant.tool ?? grant.method)}`}
                // Ignores the second click of a double-click, which would hit the row below.
                onClick={(event) => event.detail < 2 && revoke.mutate(grant.id)}
              >
                Revoke
              </Button>
            </td>
          </tr>
        ))}
      </ActionTable>
    </div>
  );
}
