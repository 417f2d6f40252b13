import { resolve } from 'node:path';
import type {
  HttpServerConfig,
  Limits,
  ServerConfig,
  StdioServerConfig,
} from '../../config/schema.js';
import type { Vault } from '../../credentials/vault.js';
import type { Network } from '../../network/network.js';
import type { Brake } from '../flow/brake.js';
import { CredentialFailure, ServerFailure } from './failure.js';
import { HttpClient } from './http/client.js';
import { SseTransport } from './http/sse-transport.js';
import { StreamableTransport } from './http/streamable-transport.js';
import { Children } from './stdio/children.js';
import { inheritedEnvironment } from './stdio/environment.js';
import { SearchPath } from './stdio/search-path.js';
import { StdioTransport } from './stdio/stdio-transport.js';
import type { Receiver, Transport } from './transport.js';

export interface DialerOptions {
  readonly environment: NodeJS.ProcessEnv;
  readonly workingDirectory: string;
  readonly vault: Vault;
  readonly network: Network;
  readonly limits: () => Limits;
  readonly onPrinted: (server: string, line: string) => void;
  /** Asked to end an abandoned connection when no more servers may be started. */
  readonly makeRoom: () => boolean;
}

/** How to reach one server. */
export interface Route {
  readonly openTransport: (receiver: Receiver) => Transport;
  /** Absent for a stdio server. */
  readonly client?: HttpClient;
  /** The HTTP+SSE transport of 2024-11-05. */
  readonly openSseTransport?: (receiver: Receiver) => Transport;
}

/** Turns a server's config into a route, and owns the processes behind all routes. */
export class Dialer {
  private readonly children = new Children();
  private readonly searchPath: SearchPath;

  constructor(private readonly options: DialerOptions) {
    this.searchPath = new SearchPath(options.environment);
  }

  async route(server: ServerConfig, project: string | undefined, brake: Brake): Promise<Route> {
    try {
      return await (server.kind === 'stdio'
        ? this.toProcess(server, project, brake)
        : this.toUrl(server, brake));
    } catch (error) {
      throw error instanceof Error ? new CredentialFailure(server.name, error) : error;
    }
  }

  close(): Promise<void> {
    return this.children.stopAll();
  }

  private async toProcess(
    server: StdioServerConfig,
    project: string | undefined,
    brake: Brake,
  ): Promise<Route> {
    const { environment, workingDirectory, vault, onPrinted } = this.options;
    const command = await vault.expander.text(server.command);
    const PATH = await this.searchPath.for(command);
    const launch = {
      command,
      args: await vault.expander.arguments(server.args),
      cwd: resolve(server.cwd ?? project ?? workingDirectory),
      env: {
        ...inheritedEnvironment(environment),
        PATH,
        ...(await vault.expander.record(server.env)),
      },
    };
    const options = {
      server: server.name,
      launch,
      children: this.children,
      brake,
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

  private async toUrl(server: HttpServerConfig, brake: Brake): Promise<Route> {
    const { vault, network } = this.options;
    const url = await vault.urlOf(server);
    const client = new HttpClient({
      server: server.name,
      url,
      headers: await vault.expander.headers(server.headers),
      tls: server.tls,
      access: vault.accessTo(server, url),
      assertion: vault.assertionFor(server, url),
      network,
      brake,
      limits: this.options.limits,
    });
    return {
      openTransport: (receiver) => new StreamableTransport(client, receiver),
      openSseTransport: (receiver) => new SseTransport(client, receiver),
      client,
    };
  }

  private ensureRoom(server: ServerConfig): void {
    const limit = this.options.limits().max_children;
    while (this.children.count >= limit) {
      if (!this.options.makeRoom()) {
        const cause = `was not started: ${limit} servers are running. Close an agent, or raise limits.max_children`;
        throw new ServerFailure(server.name, cause);
      }
    }
  }
}
