import { resolve } from 'node:path';
import type {
  HttpServerConfig,
  Limits,
  ServerConfig,
  StdioServerConfig,
} from '../../config/schema.js';
import { parseServerUrl } from '../../config/variables.js';
import type { Redactor } from '../../credentials/redactor.js';
import { Network } from '../../network/network.js';
import { readText } from '../../network/read-text.js';
import type { FetchText } from '../../profiles/discovery.js';
import { messageOf } from '../wire/refusal.js';
import { Expander } from './expand.js';
import { ServerFailure } from './failure.js';
import { HttpClient } from './http/client.js';
import { SseTransport } from './http/sse-transport.js';
import { StreamableTransport } from './http/streamable-transport.js';
import { Children } from './stdio/children.js';
import { inheritedEnvironment } from './stdio/environment.js';
import { SearchPath } from './stdio/search-path.js';
import { StdioTransport } from './stdio/stdio-transport.js';
import type { Receiver, Transport } from './transport.js';

const MAX_DOCUMENT_BYTES = 1024 * 1024;

export interface DialerOptions {
  readonly environment: NodeJS.ProcessEnv;
  readonly workingDirectory: string;
  readonly redactor: Redactor;
  readonly limits: () => Limits;
  readonly log: (line: string) => void;
  /** Asked to end an abandoned connection when no more servers may be started. */
  readonly makeRoom: () => boolean;
}

/** How to reach one server. */
export interface Route {
  readonly openTransport: (receiver: Receiver) => Transport;
  /** Only an HTTP server has documents beside its endpoint. */
  readonly site?: { readonly url: URL; readonly fetchText: FetchText };
  /** The HTTP+SSE transport of 2024-11-05. */
  readonly openSseTransport?: (receiver: Receiver) => Transport;
}

/** Turns a server's config into a route, and owns the processes and sockets behind all routes. */
export class Dialer {
  private readonly children = new Children();
  private readonly network: Network;
  private readonly searchPath: SearchPath;
  private readonly expander: Expander;

  constructor(private readonly options: DialerOptions) {
    this.network = new Network(options.environment);
    this.searchPath = new SearchPath(options.environment);
    this.expander = new Expander(options.environment, options.redactor);
  }

  async route(
    server: ServerConfig,
    project: string | undefined,
    signal: AbortSignal,
  ): Promise<Route> {
    try {
      return server.kind === 'stdio'
        ? await this.toProcess(server, project)
        : this.toUrl(server, signal);
    } catch (error) {
      const cause = messageOf(error).replace(/\.$/, '');
      throw new ServerFailure(server.name, `is not set up: ${cause}`);
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.children.stopAll(), this.network.close()]);
  }

  private async toProcess(server: StdioServerConfig, project: string | undefined): Promise<Route> {
    const { environment, workingDirectory, log } = this.options;
    const command = this.expander.text(server.command);
    const PATH = await this.searchPath.for(command);
    const launch = {
      command,
      args: server.args.map((argument) => this.expander.text(argument)),
      cwd: resolve(server.cwd ?? project ?? workingDirectory),
      env: { ...inheritedEnvironment(environment), PATH, ...this.expander.record(server.env) },
    };
    launch.args.forEach((argument, index) => {
      const [, flag, value] = /^(--[\w-]+)(?:=(.*))?$/s.exec(argument) ?? [];
      this.expander.note(flag ?? '', value ?? (flag ? (launch.args[index + 1] ?? '') : argument));
    });
    const options = {
      server: server.name,
      launch,
      children: this.children,
      maxBytes: this.maxBytes,
      log: (line: string) => log(`[${server.name}] ${line}`),
    };
    return {
      openTransport: (receiver) => {
        this.ensureRoom(server);
        return new StdioTransport(options, receiver);
      },
    };
  }

  private toUrl(server: HttpServerConfig, signal: AbortSignal): Route {
    const url = parseServerUrl(this.expander.text(server.url));
    url.searchParams.forEach((value, name) => this.expander.note(name, value));
    const headers = Object.entries(this.expander.record(server.headers));
    const client = new HttpClient({
      server: server.name,
      url,
      headers: Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value])),
      network: this.network,
      maxBytes: this.maxBytes,
    });
    const fetchText: FetchText = async (document) => {
      const request = { method: 'GET', headers: { accept: 'application/json' }, signal } as const;
      const { status, body } = await client.fetch(request, document);
      return { status, text: await readText(body, MAX_DOCUMENT_BYTES) };
    };
    return {
      openTransport: (receiver) => new StreamableTransport(client, receiver),
      openSseTransport: (receiver) => new SseTransport(client, receiver),
      site: { url, fetchText },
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

  private readonly maxBytes = (): number => this.options.limits().max_response_bytes;
}
