import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LiveConfig } from '../config/live.js';
import type { LimitsConfig } from '../config/schema.js';
import { AgentAuthenticator } from '../credentials/agent-authenticator.js';
import type { AgentTokenStore } from '../credentials/agent-tokens.js';
import type { ServerSignInStatus } from '../credentials/sign-in-status.js';
import type { CredentialVault } from '../credentials/vault.js';
import type { Enforcement } from '../enforcement/enforcement.js';
import { RefusalError } from '../enforcement/refusal.js';
import type { NetworkClient } from '../platform/network/network.js';
import { ConnectionRegistry, probeServer } from './agents/connection-registry.js';
import { HttpConnectionTable } from './agents/http/http-connection.js';
import { McpHttpListener } from './agents/http/listener.js';
import { serveShim } from './agents/shim-listener.js';
import { ServerProcessOwners } from './process-owners.js';
import { ServerStateStore, type SharedServerState } from './upstream/server-state.js';
import { TransportFactory } from './upstream/transport-factory.js';
import type { McpResponse } from './wire/message.js';

interface McpProxyOptions {
  readonly config: LiveConfig;
  readonly tokens: AgentTokenStore;
  readonly vault: CredentialVault;
  readonly enforcement: Enforcement;
  readonly network: NetworkClient;
  readonly environment: NodeJS.ProcessEnv;
  /** Where a stdio server runs for an HTTP agent, which cannot say where it works. */
  readonly workingDirectory: string;
}

interface McpProxyStatus {
  connections: number;
  servers: (ServerSignInStatus & {
    name: string;
    connections: number;
    agents: string[];
    problem?: string;
  })[];
}

/** The MCP side of the firewall. The daemon passes it each shim's socket and each `/mcp` request. */
export class McpProxy {
  private readonly transports: TransportFactory;
  private readonly registry: ConnectionRegistry;
  private readonly httpConnections: HttpConnectionTable;
  private readonly listener: McpHttpListener;
  private readonly states: ServerStateStore;

  constructor(private readonly options: McpProxyOptions) {
    const { config, tokens, vault, enforcement } = options;
    const { limits } = this;
    const access = new AgentAuthenticator(tokens, config);
    const connections = new HttpConnectionTable(access, limits);
    const processOwners = new ServerProcessOwners();
    this.httpConnections = connections;
    this.states = new ServerStateStore(config);
    this.transports = new TransportFactory({
      ...options,
      limits,
      onPrinted: (server, line) => {
        this.states.appendStderr(server, vault.redactor.mask(line));
        enforcement.log(`[${server}] ${line}`);
      },
      makeRoom: () =>
        connections.endIdlest(({ connection }) => processOwners.has(connection.options.caller)),
    });
    const parts = { enforcement, transports: this.transports, states: this.states, processOwners };
    this.registry = new ConnectionRegistry(parts, () => connections.endIdlest(() => true));
    this.listener = new McpHttpListener({ registry: this.registry, connections, access, limits });
  }

  /** Has every open connection apply the config, identity, directory and pins now in force. */
  reconfigure(): void {
    this.registry.connections.forEach(({ endpoint }) => endpoint.reconfigure());
  }

  /** Ends every upstream session with this server, so that the next uses its new credentials. */
  expireServer(server: string): void {
    this.states.expire(server);
    this.reconfigure();
  }

  acceptShim(socket: Socket, agentKey: string): void {
    serveShim(socket, agentKey, { registry: this.registry, limits: this.limits });
  }

  handleHttp(request: IncomingMessage, response: ServerResponse): void {
    void this.listener.handle(request, response);
  }

  /** Connects to a server and lists its tools. Rejects with what an agent would be told. */
  probeServer(server: string): Promise<McpResponse> {
    return probeServer(this.registry, server);
  }

  serverState(server: string): Readonly<SharedServerState> {
    return this.states.of(server);
  }

  status(): McpProxyStatus {
    const { config, vault } = this.options;
    const { connections } = this.registry;
    const servers = Array.from(config.current.servers, ([name, server]) => {
      const problem = server.forbiddenReason
        ? `It ${server.forbiddenReason}`
        : this.states.of(name).problem;
      const users = connections.filter(
        ({ options }) => (options.server ?? name) === name && options.caller.mayUse(name),
      );
      return {
        name,
        connections: users.length,
        agents: [...new Set(users.map(({ options }) => options.caller.name))],
        problem: problem && vault.redactor.mask(problem),
        ...vault.signInStatusOf(server),
      };
    });
    return { connections: connections.length, servers };
  }

  /** Answers the requests in flight, and ends every server process. */
  async close(): Promise<void> {
    const cause = new RefusalError(
      'daemon-unavailable',
      'The firewall stopped before the server answered. The request may have run.',
    );
    this.httpConnections.close(cause);
    this.registry.close(cause);
    await this.transports.close();
    await nextTurn();
  }

  private readonly limits = (): LimitsConfig => this.options.config.current.limits;
}
