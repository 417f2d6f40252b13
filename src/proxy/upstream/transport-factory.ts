import { resolve } from 'node:path';
import type {
  HttpServerConfig,
  LimitsConfig,
  ServerConfig,
  StdioServerConfig,
} from '../../config/schema.js';
import type { CredentialVault } from '../../credentials/vault.js';
import type { NetworkClient } from '../../platform/network/network.js';
import type { Backpressure } from '../backpressure.js';
import { UpstreamCredentialError, UpstreamError } from './errors.js';
import { UpstreamHttpClient } from './http/client.js';
import { SseTransport } from './http/sse-transport.js';
import { StreamableHttpTransport } from './http/streamable-transport.js';
import { CommandSearchPath, inheritedEnvironment } from './stdio/search-path.js';
import { ServerProcesses } from './stdio/server-processes.js';
import { StdioTransport } from './stdio/stdio-transport.js';
import type { TransportReceiver, UpstreamTransport } from './transport.js';

interface TransportFactoryOptions {
  readonly environment: NodeJS.ProcessEnv;
  readonly workingDirectory: string;
  readonly vault: CredentialVault;
  readonly network: NetworkClient;
  readonly limits: () => LimitsConfig;
  readonly onPrinted: (server: string, line: string) => void;
  /** Called at `max_children` to end an idle connection. Returns false if there is none. */
  readonly makeRoom: () => boolean;
}

/** The transports that can be opened to one server. */
export interface ServerTransports {
  readonly openTransport: (receiver: TransportReceiver) => UpstreamTransport;
  /** Absent for a stdio server. */
  readonly client?: UpstreamHttpClient;
  /** The HTTP+SSE transport of 2024-11-05. */
  readonly openSseTransport?: (receiver: TransportReceiver) => UpstreamTransport;
}

/** Prepares transports from a server's config, and owns the processes of all stdio servers. */
export class TransportFactory {
  private readonly processes = new ServerProcesses();
  private readonly searchPath: CommandSearchPath;

  constructor(private readonly options: TransportFactoryOptions) {
    this.searchPath = new CommandSearchPath(options.environment);
  }

  async prepare(
    server: ServerConfig,
    project: string | undefined,
    backpressure: Backpressure,
  ): Promise<ServerTransports> {
    try {
      return await (server.kind === 'stdio'
        ? this.toProcess(server, project, backpressure)
        : this.toUrl(server, backpressure));
    } catch (error) {
      throw error instanceof Error ? new UpstreamCredentialError(server.name, error) : error;
    }
  }

  close(): Promise<void> {
    return this.processes.stopAll();
  }

  private async toProcess(
    server: StdioServerConfig,
    project: string | undefined,
    backpressure: Backpressure,
  ): Promise<ServerTransports> {
    const { environment, workingDirectory, vault, onPrinted } = this.options;
    const command = await vault.expander.expand(server.command);
    const PATH = await this.searchPath.for(command);
    const args = await vault.expander.expandArguments(server.args);
    const cwd = resolve(server.cwd ?? project ?? workingDirectory);
    const ownEnv = await vault.expander.expandRecord(server.env);
    const env = { ...inheritedEnvironment(environment), PATH, ...ownEnv };
    const options = {
      server: server.name,
      launch: { command, args, cwd, env },
      processes: this.processes,
      backpressure,
      limits: this.options.limits,
      redactor: vault.redactor,
      log: (line: string) => onPrinted(server.name, line),
    };
    return {
      openTransport: (receiver) => {
        this.ensureRoom(server);
        return new StdioTransport(options, receiver);
      },
    };
  }

  private async toUrl(
    server: HttpServerConfig,
    backpressure: Backpressure,
  ): Promise<ServerTransports> {
    const { vault, network } = this.options;
    const url = await vault.urlOf(server);
    const client = new UpstreamHttpClient({
      server: server.name,
      url,
      headers: await vault.expander.expandHeaders(server.headers),
      tls: server.tls,
      access: vault.tokenProviderFor(server, url),
      assertion: vault.assertionFor(server, url),
      network,
      backpressure,
      limits: this.options.limits,
    });
    return {
      openTransport: (receiver) => new StreamableHttpTransport(client, receiver),
      openSseTransport: (receiver) => new SseTransport(client, receiver),
      client,
    };
  }

  private ensureRoom(server: ServerConfig): void {
    const limit = this.options.limits().max_children;
    while (this.processes.count >= limit) {
      if (!this.options.makeRoom()) {
        const cause = `was not started: ${limit} servers are running. Close an agent, or raise limits.max_children`;
        throw new UpstreamError(server.name, cause);
      }
    }
  }
}
