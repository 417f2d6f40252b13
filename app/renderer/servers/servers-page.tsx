import { Server as ServerIcon } from 'lucide-react';
import { useServers, useStatus } from '../daemon/queries.js';
import type { Server } from '../daemon/types.js';
import { Page } from '../parts/layout.js';
import { Empty, Loaded } from '../parts/states.js';
import { goTo, linkTo, useRoute } from '../shell/route.js';
import { AddServer } from './add-server.js';
import { ServerDetail } from './server-detail.js';
import './servers.css';
import { stateOf } from './state.js';

export function ServersPage() {
  return (
    <Page title="Servers" actions={<AddServer onAdded={(name) => goTo('servers', name)} />}>
      <Loaded query={useServers()}>{(servers) => <Servers servers={servers} />}</Loaded>
    </Page>
  );
}

function Servers({ servers }: { servers: Server[] }) {
  const { item } = useRoute();
  const { data: status } = useStatus();
  const statusOf = (server: string) => status?.servers.find(({ name }) => name === server);
  const chosen = servers.find(({ name }) => name === item) ?? servers[0];
  if (!chosen) {
    return (
      <Empty icon={<ServerIcon />} title="No servers yet">
        <p>Add an MCP server, and agents reach it through the firewall.</p>
      </Empty>
    );
  }
  return (
    <div className="split">
      <ul className="picker server-picker" aria-label="Servers">
        {servers.map(({ name }) => {
          const { tone, label } = stateOf(statusOf(name));
          return (
            <li key={name}>
              <a href={linkTo('servers', name)} aria-current={name === chosen.name}>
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
