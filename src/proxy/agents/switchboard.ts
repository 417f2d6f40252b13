import { findServer } from '../../enforcement/find-server.js';
import { Refusal } from '../../enforcement/refusal.js';
import { ConnectedAgent, mayUse, type Credentials } from '../connected-agent.js';
import { Hub } from '../hub/hub.js';
import { ServerProxy, type ServerProxyOptions } from '../server-proxy.js';
import { AgentConnection, type Outlet } from './connection.js';

/** Connects agents to gates, and knows every open connection. */
export class Switchboard {
  private readonly open = new Set<AgentConnection>();
  private isClosed = false;

  constructor(
    private readonly services: ServerProxyOptions,
    /** Asked to end an abandoned connection when no more may be opened. */
    private readonly makeRoom: () => boolean,
  ) {}

  get connections(): AgentConnection[] {
    return [...this.open];
  }

  /** Throws unless `server` exists and the caller may use it. No server stands for all. */
  checkRoute(credentials: Credentials, server: string | undefined): void {
    if (this.isClosed) {
      throw new Refusal('daemon-unavailable', 'The firewall is stopping. Try again.');
    }
    if (server !== undefined) {
      if (!mayUse(credentials, server)) {
        throw new Refusal('token-out-of-scope', 'This token is limited to other servers.');
      }
      findServer(this.services.enforcement.config, server);
    }
  }

  connect(credentials: Credentials, server: string | undefined, outlet: Outlet): AgentConnection {
    this.checkRoute(credentials, server);
    this.ensureRoom();
    const caller = new ConnectedAgent(credentials);
    const connection: AgentConnection = new AgentConnection({
      caller,
      server,
      outlet,
      auditor: caller.createAuditor(this.services.enforcement),
      openEndpoint: (agent) =>
        server === undefined
          ? new Hub(this.services, caller, agent)
          : new ServerProxy(this.services, server, caller, agent),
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
    await new ConnectedAgent(credentials)
      .createAuditor(this.services.enforcement)
      .rejected(known, refusal);
  }

  private ensureRoom(): void {
    const limit = this.services.enforcement.config.current.limits.max_connections;
    while (this.open.size >= limit) {
      if (!this.makeRoom()) {
        const message = `${limit} agent connections are open. Close an agent, or raise limits.max_connections.`;
        throw new Refusal('too-many-connections', message);
      }
    }
  }
}
