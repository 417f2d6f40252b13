import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LiveConfig } from '../config/live.js';
import type { Limits } from '../config/schema.js';
import { AgentAccess } from '../credentials/agent-access.js';
import type { AgentTokens } from '../credentials/agent-tokens.js';
import type { Standing } from '../credentials/standing.js';
import type { Vault } from '../credentials/vault.js';
import type { Enforcement } from '../enforcement/enforcement.js';
import type { DecisionServiceStatus } from '../enforcement/external/status.js';
import { Refusal } from '../enforcement/refusal.js';
import type { Network } from '../network/network.js';
import { HttpListener } from './agents/http/listener.js';
import { HttpSessions } from './agents/http/sessions.js';
import { serveShim } from './agents/shim-listener.js';
import { Switchboard } from './agents/switchboard.js';
import { visit } from './agents/visit.js';
import { ProcessOwners } from './process-owners.js';
import { Dialer } from './upstream/dialer.js';
import { ServerNotes, type Notes } from './upstream/server-notes.js';
import type { Response } from './wire/message.js';

export interface FirewallOptions {
  readonly config: LiveConfig;
  readonly tokens: AgentTokens;
  readonly vault: Vault;
  readonly enforcement: Enforcement;
  readonly network: Network;
  readonly environment: NodeJS.ProcessEnv;
  /** Where a stdio server runs for an HTTP agent, which cannot say where it works. */
  readonly workingDirectory: string;
  readonly log: (line: string) => void;
}

export interface FirewallStatus {
  connections: number;
  decisions?: DecisionServiceStatus[];
  servers: (Standing & { name: string; connections: number; agents: string[]; problem?: string })[];
}

/** The proxy as the daemon sees it: hand it sockets and HTTP requests. */
export class Firewall {
  private readonly dialer: Dialer;
  private readonly switchboard: Switchboard;
  private readonly sessions: HttpSessions;
  private readonly listener: HttpListener;
  private readonly notes: ServerNotes;

  constructor(private readonly options: FirewallOptions) {
    const { config, tokens, vault, enforcement } = options;
    const { limits } = this;
    const { redactor } = vault;
    const notes = new ServerNotes(config);
    const log = (line: string): void => options.log(redactor.mask(line));
    const access = new AgentAccess(tokens, config);
    const sessions = new HttpSessions(access, limits);
    const processOwners = new ProcessOwners();
    const makeRoom = (): boolean =>
      sessions.endIdlest(({ connection }) => processOwners.has(connection.options.caller));
    const onPrinted = (server: string, line: string): void => {
      notes.printed(server, redactor.mask(line));
      log(`[${server}] ${line}`);
    };
    const dialer = new Dialer({ ...options, limits, onPrinted, makeRoom });
    const services = { enforcement, dialer, notes, processOwners };
    const switchboard = new Switchboard(services, () => sessions.endIdlest(() => true));

    this.notes = notes;
    this.dialer = dialer;
    this.switchboard = switchboard;
    this.sessions = sessions;
    this.listener = new HttpListener({ switchboard, sessions, access, limits });
    const reconfigure = (): void =>
      switchboard.connections.forEach(({ endpoint }) => endpoint.reconfigure());
    config.onChange(reconfigure);
    enforcement.directory.onChange(reconfigure);
    vault.identity.events.on('claims', reconfigure);
    enforcement.pins.events.on('accepted', reconfigure);
    vault.onChange((server) => {
      notes.expire(server);
      reconfigure();
    });
  }

  acceptShim(socket: Socket, agentKey: string): void {
    serveShim(socket, agentKey, { switchboard: this.switchboard, limits: this.limits });
  }

  handleHttp(request: IncomingMessage, response: ServerResponse): void {
    void this.listener.handle(request, response);
  }

  /** Connects to a server and lists its tools. Rejects with what an agent would be told. */
  visit(server: string): Promise<Response> {
    return visit(this.switchboard, server);
  }

  /** Tries each of them. `status` then says which ones answer. */
  checkDecisionServices(): Promise<void> {
    return this.options.enforcement.decisionServices.probe(this.options.vault.identity.current);
  }

  notesOn(server: string): Readonly<Notes> {
    return this.notes.of(server);
  }

  status(): FirewallStatus {
    const { config, vault } = this.options;
    const { connections } = this.switchboard;
    const servers = Array.from(config.current.servers, ([name, server]) => {
      const problem = server.barred ? `It ${server.barred}` : this.notes.of(name).problem;
      const users = connections.filter(
        ({ options }) => (options.server ?? name) === name && options.caller.mayUse(name),
      );
      return {
        name,
        connections: users.length,
        agents: [...new Set(users.map(({ options }) => options.caller.name))],
        problem: problem && vault.redactor.mask(problem),
        ...vault.standingOf(server),
      };
    });
    const decisions = this.options.enforcement.decisionServices.isEmpty
      ? undefined
      : this.options.enforcement.decisionServices.status();
    return { connections: connections.length, decisions, servers };
  }

  /** Answers the requests in flight, and ends every server process. */
  async close(): Promise<void> {
    const cause = new Refusal(
      'daemon-unavailable',
      'The firewall stopped before the server answered. The request may have run.',
    );
    this.sessions.close(cause);
    this.switchboard.close(cause);
    await this.dialer.close();
    await nextTurn();
  }

  private readonly limits = (): Limits => this.options.config.current.limits;
}
