import type { AuditRetention } from '../audit/retention/retention.js';
import type { DaemonControls, ControlContext } from '../control/context.js';
import type { DaemonStatus, DaemonStopReply } from '../control/api.js';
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

export interface DaemonParts extends Omit<ControlContext, 'daemon'> {
  readonly network: NetworkClient;
  readonly retention: AuditRetention;
  readonly log: DaemonLog;
}

const REACHABILITY_CHECK_MS = 2000;

/** The life of a daemon: it listens, follows the config's port, and stops in order. */
export class Daemon implements DaemonControls {
  /** Resolves when the daemon has been told to stop, by whatever means. */
  readonly stopRequested: Promise<unknown>;

  private readonly listeners: DaemonListeners;
  private readonly startedAt = new Date().toISOString();
  private readonly stopSignal = new AbortController();
  private readonly portMoves = new SerialQueue();
  private stopping: Promise<DaemonStopReply> | undefined;
  private reachabilityCheck: NodeJS.Timeout | undefined;

  constructor(
    readonly parts: DaemonParts,
    private readonly options: ServeOptions,
  ) {
    this.listeners = new DaemonListeners(parts.home, { ...parts, daemon: this }, parts.log);
    this.stopRequested = new Promise((resolve) => {
      this.stopSignal.signal.addEventListener('abort', resolve);
    });
  }

  async start(): Promise<void> {
    const { listeners, parts } = this;
    await listeners.http.moveTo(this.wantedPort);
    // In the background a shim is waiting, and a shim needs no port.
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

  /** Shuts down if that is still to do, and lets the control API give its last answer. */
  async close(): Promise<void> {
    await this.shutDown();
    await this.listeners.closeControl();
  }

  private shutDown(): Promise<DaemonStopReply> {
    return (this.stopping ??= this.releaseEverything());
  }

  private async releaseEverything(): Promise<DaemonStopReply> {
    const { config, proxy, vault, network, audit, changes } = this.parts;
    clearInterval(this.reachabilityCheck);
    config.close();
    this.parts.directory.close();
    this.parts.retention.close();
    changes.close();
    await this.portMoves.drain();
    this.listeners.refuseNewAgents();
    await Promise.all([proxy.close(), vault.close()]);
    await this.parts.otlpExporter.close();
    await network.close();
    await this.listeners.hangUpOnAgents();
    this.parts.enforcement.flows.close();
    audit.close();
    this.listeners.withdraw();
    return { pid: process.pid };
  }

  private get wantedPort(): number {
    return this.options.port ?? this.parts.config.current.port;
  }

  /** Moves are queued, so that of two quick edits the later one holds. */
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
      .catch((error: unknown) => this.parts.log(`Cannot publish the port: ${messageOf(error)}`));
  }

  private logPortProblem(): void {
    const { problem } = this.listeners.http;
    if (problem) {
      this.parts.log(problem);
    }
  }
}
