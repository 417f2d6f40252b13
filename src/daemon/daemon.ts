import { once } from 'node:events';
import type { AuditRetention } from '../audit/retention/retention.js';
import type { DaemonStatus, DaemonStopReply } from '../control/api.js';
import type { ControlContext, DaemonControls } from '../control/context.js';
import { messageOf } from '../platform/errors.js';
import { VERSION } from '../platform/home/version.js';
import type { NetworkClient } from '../platform/network/network.js';
import { SerialQueue } from '../platform/serial-queue.js';
import { DaemonListeners } from './listeners.js';
import type { DaemonLog } from './log.js';

export interface ServeOptions {
  /** Overrides the config's. */
  readonly port?: number;
  readonly background: boolean;
}

export interface DaemonComponents extends Omit<ControlContext, 'daemon'> {
  readonly network: NetworkClient;
  readonly retention: AuditRetention;
  readonly log: DaemonLog;
}

const REACHABILITY_CHECK_MS = 2000;

/** The daemon's lifecycle: it starts listening, follows the config's port, and shuts down in order. */
export class Daemon implements DaemonControls {
  private readonly stopSignal = new AbortController();
  /** Resolves when the daemon has been told to stop, by whatever means. */
  readonly stopRequested = once(this.stopSignal.signal, 'abort');
  private readonly listeners: DaemonListeners;
  private readonly startedAt = new Date().toISOString();
  private readonly portMoves = new SerialQueue();
  private stopping: Promise<DaemonStopReply> | undefined;
  private reachabilityCheck: NodeJS.Timeout | undefined;

  constructor(
    readonly parts: DaemonComponents,
    private readonly options: ServeOptions,
  ) {
    this.listeners = new DaemonListeners({ ...parts, daemon: this }, parts.log);
  }

  async start(): Promise<void> {
    const { listeners, parts } = this;
    await listeners.http.moveTo(this.wantedPort);
    // A background daemon starts without its port, since the shim that waits for it needs none.
    if (listeners.http.problem && !this.options.background) {
      throw new Error(`${listeners.http.problem} The config is ${parts.home.configFile}.`);
    }
    this.logPortProblem();
    await listeners.open();

    parts.otlpExporter.follow();
    void parts.retention.sweep();
    parts.config.events.on('change', () => void this.followPort());
    this.reachabilityCheck = setInterval(() => {
      if (!listeners.isReachable) {
        this.requestStop('its address or socket was deleted, so nothing can reach it');
      }
    }, REACHABILITY_CHECK_MS);
  }

  status(): DaemonStatus {
    const { home, config, proxy, enforcement } = this.parts;
    const { decisionServices } = enforcement;
    const { http } = this.listeners;
    return {
      version: VERSION,
      pid: process.pid,
      startedAt: this.startedAt,
      home: home.directory,
      port: http.port ?? null,
      portProblem: http.problem,
      configProblem: config.problem,
      directory: this.parts.directory.status(),
      identity: this.parts.vault.identity.signInStatus,
      managedFiles: config.managed.layers.map(({ file }) => file),
      managedProblem: config.managed.problem,
      shipping: this.parts.otlpExporter.status,
      retention: this.parts.retention.status,
      auditProblem: this.parts.audit.problem,
      isBlocked: enforcement.killSwitch.isOn,
      approvals: enforcement.approvals.inbox.items.length,
      consents: this.parts.consents.waiting.length,
      decisions: decisionServices.isEmpty ? undefined : decisionServices.status(),
      ...proxy.status(),
    };
  }

  async reload(): Promise<void> {
    if (!this.stopping) {
      this.parts.config.refresh();
      await this.followPort();
      await this.parts.directory.refresh();
    }
  }

  requestStop(reason: string): void {
    if (!this.stopSignal.signal.aborted) {
      this.parts.log(`The daemon is stopping: ${reason}.`);
      this.stopSignal.abort();
    }
  }

  stop(): Promise<DaemonStopReply> {
    this.requestStop('it was asked to');
    return this.shutDown();
  }

  /** Shuts down unless `stop` has done so, and then lets the control API send its last reply. */
  async close(): Promise<void> {
    await this.shutDown();
    await this.listeners.closeControl();
  }

  private shutDown(): Promise<DaemonStopReply> {
    return (this.stopping ??= this.releaseEverything());
  }

  private async releaseEverything(): Promise<DaemonStopReply> {
    const { config, directory, retention, changes, proxy, vault, network, audit } = this.parts;
    clearInterval(this.reachabilityCheck);
    config.close();
    directory.close();
    retention.close();
    changes.close();
    await this.portMoves.drain();
    this.listeners.refuseNewAgents();
    await Promise.all([proxy.close(), vault.close()]);
    await this.parts.otlpExporter.close();
    await network.close();
    await this.listeners.disconnectAgents();
    this.parts.enforcement.flows.close();
    audit.close();
    this.listeners.unpublish();
    return { pid: process.pid };
  }

  private get wantedPort(): number {
    return this.options.port ?? this.parts.config.current.port;
  }

  /** Port changes are queued, so that after two quick edits the later port is the one in use. */
  private followPort(): Promise<void> {
    const { http } = this.listeners;
    return this.portMoves
      .run(async () => {
        const before = http.port;
        await http.moveTo(this.wantedPort);
        this.logPortProblem();
        if (http.port !== before) {
          this.listeners.publish();
          this.parts.log(`The HTTP endpoint is now on port ${String(http.port)}.`);
        }
      })
      .catch((error: unknown) =>
        this.parts.log(`Cannot write the new port to daemon.json: ${messageOf(error)}`),
      );
  }

  private logPortProblem(): void {
    const { problem } = this.listeners.http;
    if (problem) {
      this.parts.log(problem);
    }
  }
}
