import { Stamp } from 'lucide-react';
import { path } from '../daemon/daemon.js';
import { useAction } from '../daemon/queries.js';
import type { Grant } from '../daemon/types.js';
import { Button } from '../parts/button.js';
import { Table } from '../parts/layout.js';
import { Failure } from '../parts/notice.js';
import { Empty } from '../parts/states.js';
import { AgentName } from '../text/agent-name.js';
import { formatBriefly } from '../text/format.js';
import { visible } from '../text/unseen.js';
import { LongText } from '../text/untrusted.js';

export function Grants({ grants }: { grants: Grant[] }) {
  const revoke = useAction(
    (daemon, id: string) => daemon.send('DELETE', path`/grants/${id}`),
    'grants',
  );
  if (grants.length === 0) {
    return (
      <Empty icon={<Stamp />} title="No standing grants">
        <p>What you allow for 15 minutes, for a project or always is listed here.</p>
      </Empty>
    );
  }
  return (
    <div className="scroll padded stack">
      <p className="muted">
        A grant answers for you when a rule asks, whatever the arguments. It never beats a deny.
      </p>
      <Failure error={revoke.error} />
      <Table columns={['Tool', 'Server', 'Agent', 'Project', 'Granted', 'Until']}>
        {grants.map((grant) => (
          <tr key={grant.id}>
            <td className="mono">
              <LongText text={grant.tool ?? grant.method} />
            </td>
            <td>{grant.server}</td>
            <td>
              <AgentName name={grant.agent} isVerified={grant.agentVerified} />
            </td>
            <td>{grant.project === null ? 'Any' : <LongText text={grant.project} />}</td>
            <td>{formatBriefly(grant.time)}</td>
            <td>{grant.expiresAt === null ? 'You revoke it' : formatBriefly(grant.expiresAt)}</td>
            <td>
              <Button
                aria-label={`Revoke ${visible(grant.tool ?? grant.method)}`}
                // The second click of a double one would meet the row below.
                onClick={(event) => event.detail < 2 && revoke.mutate(grant.id)}
              >
                Revoke
              </Button>
            </td>
          </tr>
        ))}
      </Table>
    </div>
  );
}
