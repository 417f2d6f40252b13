import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer as createHttpServer, type RequestListener } from 'node:http';
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import type { Hono } from 'hono';
import { createControlApp, createWindowApp } from '../control/app.js';
import type { ControlContext } from '../control/context.js';
import { lazyAgentSignInApp } from '../credentials/agent-sign-in/lazy-app.js';
import type { AgentSignInOptions } from '../credentials/agent-sign-in/services.js';
import { messageOf, systemErrorCode } from '../platform/errors.js';
import {
  publishDaemonAddress,
  readDaemonAddress,
  removeDaemonAddress,
} from '../platform/home/address.js';
import type { HomePaths } from '../platform/home/home.js';
import type { DaemonLog } from './log.js';
import {
  createSocketPaths,
  listenOnPrivateSocket,
  removeSockets,
  type SocketPaths,
} from './sockets.js';

/** How long a peer has to take its last answers when the daemon stops. */
const LINGER_MS = 1000;

/** Every way into the daemon, and the address that tells others of them. */
export class DaemonListeners {
  readonly http: HttpPort;

  private readonly agentKey = randomBytes(32).toString('base64url');
  private readonly controlKey = randomBytes(32).toString('base64url');
  private readonly paths: SocketPaths;
  private readonly agentServer: Server;
  private readonly controlServer: Server;
  private readonly agents = new Set<Socket>();

  constructor(
    private readonly home: HomePaths,
    services: ControlContext & AgentSignInOptions,
    private readonly log: DaemonLog,
  ) {
    const { proxy } = services;
    // Whatever is there was left by a daemon that is gone, since this one holds the lock.
    removeSockets(home, readDaemonAddress(home));
    removeDaemonAddress(home);
    this.paths = createSocketPaths(home);

    this.agentServer = this.forAgents(
      createServer((socket) => proxy.acceptShim(socket, this.agentKey)),
    );
    const control = createControlApp(services, this.controlKey);
    const serveWindow = listenerOf(createWindowApp(control, lazyAgentSignInApp(services)));
    const servePort: RequestListener = (request, response) =>
      /^\/mcp\b/.test(request.url ?? '')
        ? proxy.handleHttp(request, response)
        : serveWindow(request, response);
    this.http = new HttpPort(() => this.forAgents(createHttpServer(servePort)));
    this.controlServer = createHttpServer(listenerOf(control));
  }

  async open(): Promise<void> {
    await listenOnPrivateSocket(this.agentServer, this.paths.agentSocket);
    await listenOnPrivateSocket(this.controlServer, this.paths.controlSocket);
    this.publish();
  }

  publish(): void {
    const { home, paths, agentKey, controlKey, http } = this;
    publishDaemonAddress(home, {
      pid: process.pid,
      ...paths,
      agentKey,
      controlKey,
      port: http.port,
    });
  }

  /** False once the home has been deleted, or a cleaner of temporary files has had the sockets. */
  get isReachable(): boolean {
    const sockets = process.platform === 'win32' ? [] : [this.paths.agentSocket];
    return (
      [this.home.addressFile, ...sockets].every((path) => existsSync(path)) &&
      // An address that cannot be read just now, for want of file handles say, may well be ours.
      (readDaemonAddress(this.home)?.controlKey ?? this.controlKey) === this.controlKey
    );
  }

  refuseNewAgents(): void {
    this.agentServer.close();
    this.http.close();
  }

  async hangUpOnAgents(): Promise<void> {
    const closed = Array.from(
      this.agents,
      (socket) => new Promise((resolve) => socket.once('close', resolve).destroySoon()),
    );
    await Promise.race([Promise.all(closed), sleep(LINGER_MS)]);
  }

  /** Leaves the files of a successor alone: a deleted home takes the lock with it. */
  withdraw(): void {
    const published = readDaemonAddress(this.home);
    if (!published || published.controlKey === this.controlKey) {
      removeSockets(this.home, this.paths);
      removeDaemonAddress(this.home);
    }
  }

  /** Comes last, so that whoever asked the daemon to stop hears that it has. */
  async closeControl(): Promise<void> {
    const closed = new Promise((resolve) => this.controlServer.close(resolve));
    await Promise.race([closed, sleep(LINGER_MS)]);
  }

  private forAgents(server: Server): Server {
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
  // By default the adapter replaces the global Request and Response, under the proxy's feet.
  const listener = getRequestListener(fetch, { overrideGlobalObjects: false });
  return (request, response) => void listener(request, response);
}

interface Binding {
  readonly server: Server;
  /** May be 0, for any free port. */
  readonly wanted: number;
  readonly port: number;
}

/** The HTTP endpoint on loopback, which can move to another port while the daemon runs. */
class HttpPort {
  /** Why the endpoint is not on the port last asked for. */
  problem: string | undefined;

  private binding: Binding | undefined;

  constructor(private readonly createServer: () => Server) {}

  get port(): number | undefined {
    return this.binding?.port;
  }

  /** Stays where it is if the port cannot be had. Calls in flight on the old port finish there. */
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
