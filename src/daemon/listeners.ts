import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer as createHttpServer, type RequestListener } from 'node:http';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { createControlApp, createWindowApp } from '../control/app.js';
import type { ControlContext } from '../control/context.js';
import type { AgentSignInOptions } from '../credentials/agent-sign-in/options.js';
import { messageOf, systemErrorCode } from '../platform/errors.js';
import {
  publishDaemonAddress,
  readDaemonAddress,
  removeDaemonAddress,
} from '../platform/home/address.js';
import type { DaemonLog } from './log.js';
import {
  createSocketPaths,
  listenOnPrivateSocket,
  removeSockets,
  type SocketPaths,
} from './sockets.js';

/** How long a client may take to read its last replies when the daemon stops. */
const LINGER_MS = 1000;

/** The daemon's two local sockets and its HTTP port, and the address file that lists them. */
export class DaemonListeners {
  readonly http: HttpPort;

  private readonly agentKey = randomBytes(32).toString('base64url');
  private readonly controlKey = randomBytes(32).toString('base64url');
  private readonly paths: SocketPaths;
  private readonly agentServer: Server;
  private readonly controlServer: Server;
  private readonly agents = new Set<Socket>();

  constructor(
    private readonly context: ControlContext & AgentSignInOptions,
    private readonly log: DaemonLog,
  ) {
    const { home, proxy } = context;
    // This process holds the lock, so any sockets and address file were left by a dead daemon.
    removeSockets(home, readDaemonAddress(home));
    removeDaemonAddress(home);
    this.paths = createSocketPaths(home);

    this.agentServer = this.trackAgents(
      createServer((socket) => proxy.acceptShim(socket, this.agentKey)),
    );
    const control = createControlApp(context, this.controlKey);
    const serveWindow = listenerOf(createWindowApp(control, lazyAgentSignInApp(context)));
    const servePort: RequestListener = (request, response) =>
      /^\/mcp\b/.test(request.url ?? '')
        ? proxy.handleHttp(request, response)
        : serveWindow(request, response);
    this.http = new HttpPort(() => this.trackAgents(createHttpServer(servePort)));
    this.controlServer = createHttpServer(listenerOf(control));
  }

  async open(): Promise<void> {
    await listenOnPrivateSocket(this.agentServer, this.paths.agentSocket);
    await listenOnPrivateSocket(this.controlServer, this.paths.controlSocket);
    this.publish();
  }

  publish(): void {
    const { context, paths, agentKey, controlKey } = this;
    const address = { pid: process.pid, ...paths, agentKey, controlKey, port: this.http.port };
    publishDaemonAddress(context.home, address);
  }

  /** False once the home has been deleted, or a cleaner of temporary files has removed the sockets. */
  get isReachable(): boolean {
    const sockets = process.platform === 'win32' ? [] : [this.paths.agentSocket];
    return (
      [this.context.home.addressFile, ...sockets].every((path) => existsSync(path)) &&
      // An address file that cannot be read, as when file handles run out, is taken to be ours.
      (readDaemonAddress(this.context.home)?.controlKey ?? this.controlKey) === this.controlKey
    );
  }

  refuseNewAgents(): void {
    this.agentServer.close();
    this.http.close();
  }

  async disconnectAgents(): Promise<void> {
    const closed = Array.from(
      this.agents,
      (socket) => new Promise((resolve) => socket.once('close', resolve).destroySoon()),
    );
    await Promise.race([Promise.all(closed), sleep(LINGER_MS)]);
  }

  /** Keeps the files of a newer daemon. One can exist if the home, and so the lock, was deleted. */
  unpublish(): void {
    const published = readDaemonAddress(this.context.home);
    if (!published || published.controlKey === this.controlKey) {
      removeSockets(this.context.home, this.paths);
      removeDaemonAddress(this.context.home);
    }
  }

  /** Called last, so that the client that asked the daemon to stop gets its reply. */
  async closeControl(): Promise<void> {
    const closed = new Promise((resolve) => this.controlServer.close(resolve));
    await Promise.race([closed, sleep(LINGER_MS)]);
  }

  private trackAgents(server: Server): Server {
    server.once('listening', () => {
      server.on('error', (error) => this.log(`Cannot accept a connection: ${error.message}`));
    });
    return server.on('connection', (socket) => {
      this.agents.add(socket);
      socket.once('close', () => this.agents.delete(socket));
    });
  }
}

function listenerOf({ fetch }: Pick<Hono, 'fetch'>): RequestListener {
  // By default the adapter replaces the global Request and Response, which the proxy also uses.
  const listener = getRequestListener(fetch, { overrideGlobalObjects: false });
  return (request, response) => void listener(request, response);
}

/** The HTTP endpoint on loopback, which can move to another port while the daemon runs. */
class HttpPort {
  /** Why the endpoint is not on the port last asked for. */
  problem: string | undefined;

  /** `wanted` may be 0, for any free port. */
  private binding: { server: Server; wanted: number; port: number } | undefined;

  constructor(private readonly createServer: () => Server) {}

  get port(): number | undefined {
    return this.binding?.port;
  }

  /** Keeps the old port if the new one is unavailable. Calls in flight finish on the old port. */
  async moveTo(wanted: number): Promise<void> {
    if (wanted === this.binding?.wanted || wanted === this.port) {
      this.problem = undefined;
      return;
    }
    const server = this.createServer();
    try {
      await once(server.listen(wanted, '127.0.0.1'), 'listening');
    } catch (error) {
      this.problem = describeFailure(wanted, error);
      return;
    }
    this.close();
    // The cast holds because the server listens on TCP.
    this.binding = { server, wanted, port: (server.address() as AddressInfo).port };
    this.problem = undefined;
  }

  close(): void {
    this.binding?.server.close();
    this.binding = undefined;
  }
}

function describeFailure(port: number, error: unknown): string {
  const isTaken = systemErrorCode(error) === 'EADDRINUSE';
  return isTaken
    ? `Port ${port} is already in use. End the program that has it, or set another "port" in the config.`
    : `Cannot listen on port ${port} (${messageOf(error)}). Set another "port" in the config.`;
}

/** Serves the routes by which agents sign in, and loads their code on the first request. */
function lazyAgentSignInApp(options: AgentSignInOptions): Hono {
  let loaded: Promise<Hono> | undefined;
  const app = new Hono();
  app.on(['GET', 'POST'], ['/.well-known/*', '/oauth/*', '/agent/*'], async (context) => {
    loaded ??= import('../credentials/agent-sign-in/app.js').then((module) =>
      module.createAgentSignInApp(options),
    );
    return (await loaded).fetch(context.req.raw);
  });
  return app;
}
