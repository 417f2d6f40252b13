import { Server as ServerIcon } from 'lucide-react';
import { useServers, useDaemonStatus } from '../daemon/queries.js';
import type { ListedServer } from '../daemon/types.js';
import { PageLayout } from '../parts/layout.js';
import { EmptyState, QueryResult } from '../parts/states.js';
import { goToPage, pageHref, usePageRoute } from '../shell/route.js';
import { AddServerButton } from './add-server.js';
import { ServerDetail } from './server-detail.js';
import './servers.css';
import { serverStatusLabel } from './state.js';

export function ServersPage() {
  return (
    <PageLayout
      title="Servers"
      actions={<AddServerButton onAdded={(name) => goToPage('servers', name)} />}
    >
      <QueryResult query={useServers()}>{(servers) => <Servers servers={servers} />}</QueryResult>
    </PageLayout>
  );
}

function Servers({ servers }: { servers: ListedServer[] }) {
  const { item } = usePageRoute();
  const { data: status } = useDaemonStatus();
  const statusOf = (server: string) => status?.servers.find(({ name }) => name === server);
  const chosen = servers.find(({ name }) => name === item) ?? servers[0];
  if (!chosen) {
    return (
      <EmptyState icon={<ServerIcon />} title="No servers yet">
        <p>Add an MCP server, and agents reach it through the firewall.</p>
      </EmptyState>
    );
  }
  return (
    <div className="split">
      <ul className="picker server-picker" aria-label="Servers">
        {servers.map(({ name }) => {
          const { tone, label } = serverStatusLabel(statusOf(name));
          return (
            <li key={name}>
              <a href={pageHref('servers', name)} aria-current={name === chosen.name}>
                <strong className="truncate">{name}</strong>
                <small className="row">
                  <span className={`dot tone-${tone}`} /> {label}
                </small>
              </a>
            </li>
          );
        })}
      </ul>
      <ServerDetail key={chosen.name} server={chosen} status={statusOf(chosen.name)} />
    </div>
  );
}
