import { RefusalError } from '../../enforcement/refusal.js';
import { requireServer } from '../../enforcement/require-server.js';
import { VERSION } from '../../platform/home/version.js';
import { stringAt } from '../../platform/json/values.js';
import { Aggregator } from '../aggregator/aggregator.js';
import { ConnectedAgent, mayUseServer, type CallerCredentials } from '../connected-agent.js';
import { ServerProxy, type ServerProxyOptions } from '../server-proxy.js';
import { NO_VALUE_LIMITS } from '../wire/complexity.js';
import { createRequest, type McpRequest, type McpResponse } from '../wire/message.js';
import { parseMessage } from '../wire/parse.js';
import { LATEST_SESSION_REVISION } from '../wire/protocol.js';
import { AgentConnection, type SendToAgent } from './connection.js';

const NAME = 'mcp-firewall';

const INITIALIZE_PARAMS = JSON.stringify({
  protocolVersion: LATEST_SESSION_REVISION,
  capabilities: {},
  clientInfo: { name: NAME, version: VERSION },
});

/** Creates agent connections, each with its endpoint, and tracks those that are open. */
export class ConnectionRegistry {
  private readonly open = new Set<AgentConnection>();
  private isClosed = false;

  constructor(
    private readonly options: ServerProxyOptions,
    /** Called at `max_connections` to end an idle connection. Returns false if there is none. */
    private readonly makeRoom: () => boolean,
  ) {}

  get connections(): AgentConnection[] {
    return [...this.open];
  }

  /** Throws unless `server` exists and the caller may use it. `undefined` means all servers. */
  checkRoute(credentials: CallerCredentials, server: string | undefined): void {
    if (this.isClosed) {
      throw new RefusalError('daemon-unavailable', 'The firewall is stopping. Try again.');
    }
    if (server !== undefined) {
      if (!mayUseServer(credentials, server)) {
        throw new RefusalError('token-out-of-scope', 'This token is limited to other servers.');
      }
      requireServer(this.options.enforcement.config, server);
    }
  }

  connect(
    credentials: CallerCredentials,
    server: string | undefined,
    send: SendToAgent,
  ): AgentConnection {
    this.checkRoute(credentials, server);
    this.ensureRoom();
    const caller = new ConnectedAgent(credentials);
    const connection: AgentConnection = new AgentConnection({
      caller,
      server,
      send,
      auditor: caller.createAuditor(this.options.enforcement),
      openEndpoint: (agent) =>
        server === undefined
          ? new Aggregator(this.options, caller, agent)
          : new ServerProxy(this.options, server, caller, agent),
      onClose: () => this.open.delete(connection),
    });
    this.open.add(connection);
    return connection;
  }

  close(cause: RefusalError): void {
    this.isClosed = true;
    this.open.forEach((connection) => connection.close(cause));
  }

  /** Records a refusal of a request that has no connection yet. */
  async recordRefusal(
    credentials: CallerCredentials,
    known: { server?: string; method?: string },
    refusal: RefusalError,
  ): Promise<void> {
    const auditor = new ConnectedAgent(credentials).createAuditor(this.options.enforcement);
    await auditor.rejected(known, refusal);
  }

  private ensureRoom(): void {
    const limit = this.options.enforcement.config.current.limits.max_connections;
    while (this.open.size >= limit) {
      if (!this.makeRoom()) {
        const message = `${limit} agent connections are open. Close an agent, or raise limits.max_connections.`;
        throw new RefusalError('too-many-connections', message);
      }
    }
  }
}

/** Connects to a server and lists its tools. This is authorized and audited like any agent. */
export async function probeServer(
  registry: ConnectionRegistry,
  server: string,
): Promise<McpResponse> {
  const credentials = { transport: 'stdio', name: NAME, seesAllTools: true } as const;
  const connection = registry.connect(credentials, server, () => undefined);
  const ask = async (request: McpRequest): Promise<McpResponse> => {
    const response = parseMessage((await connection.handle(request))?.text ?? '', NO_VALUE_LIMITS);
    if (response.kind !== 'response' || response.error) {
      throw new Error(stringAt(response, 'error', 'message') ?? 'The server did not answer.');
    }
    return response;
  };
  try {
    await ask(createRequest('initialize', INITIALIZE_PARAMS));
    return await ask(createRequest('tools/list'));
  } finally {
    connection.abandon();
  }
}
