import { Caller, type Credentials } from '../caller.js';
import { Gate, type GateServices } from '../gate/gate.js';
import { Journal } from '../gate/journal.js';
import { findServer } from '../upstream/upstream.js';
import { Refusal } from '../wire/refusal.js';
import { AgentConnection, type Outlet } from './connection.js';

/** Connects agents to gates, and knows every open connection. */
export class Switchboard {
  private readonly open = new Set<AgentConnection>();
  private isClosed = false;

  constructor(private readonly services: GateServices) {}

  get connections(): AgentConnection[] {
    return [...this.open];
  }

  /** Throws unless `server` exists and the caller may use it. */
  checkRoute(credentials: Credentials, server: string | undefined): string {
    if (this.isClosed) {
      throw new Refusal('daemon-unavailable', 'The firewall is stopping. Try again.');
    }
    if (server === undefined) {
      throw new Refusal('unknown-server', 'Name a server. See "mcp-firewall servers list".');
    }
    if (!new Caller(credentials).mayUse(server)) {
      throw new Refusal('token-out-of-scope', 'This token is limited to other servers.');
    }
    return findServer(this.services.config, server).name;
  }

  connect(credentials: Credentials, server: string | undefined, outlet: Outlet): AgentConnection {
    const name = this.checkRoute(credentials, server);
    const caller = new Caller(credentials);
    const connection: AgentConnection = new AgentConnection({
      caller,
      server,
      outlet,
      journal: new Journal(this.services, caller),
      openEndpoint: (agent) => new Gate(this.services, name, caller, agent),
      onClose: () => this.open.delete(connection),
    });
    this.open.add(connection);
    return connection;
  }

  close(cause: Refusal): void {
    this.isClosed = true;
    this.open.forEach((connection) => connection.close(cause));
  }

  /** Records a refusal that came before any connection. */
  async turnAway(
    credentials: Credentials,
    known: { server?: string; method?: string },
    refusal: Refusal,
  ): Promise<void> {
    await new Journal(this.services, new Caller(credentials)).rejected(known, refusal);
  }
}
