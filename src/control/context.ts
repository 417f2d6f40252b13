import type { AuditLog } from '../audit/audit-log.js';
import type { OtlpExporter } from '../audit/otlp/exporter.js';
import type { LiveConfig } from '../config/live.js';
import type { ConsentService } from '../credentials/agent-sign-in/consents.js';
import type { AgentTokenStore } from '../credentials/agent-tokens.js';
import type { CredentialVault } from '../credentials/vault.js';
import type { CompanyDirectory } from '../enforcement/directory/live.js';
import type { Enforcement } from '../enforcement/enforcement.js';
import type { Database } from '../platform/database/database.js';
import type { HomePaths } from '../platform/home/home.js';
import type { McpProxy } from '../proxy/proxy.js';
import type { DaemonStatus, DaemonStopReply } from './api.js';
import type { ChangeFeed } from './change-feed.js';

/** The daemon, as the control API sees it. */
export interface DaemonControls {
  status(): DaemonStatus;
  /** Resolves when the config file as it now stands is in force, or has been rejected. */
  reload(): Promise<void>;
  /** Resolves when nothing is left to do but exit. */
  stop(): Promise<DaemonStopReply>;
}

/** The lines that connect Claude Code, quoted for this system's shell. */
export interface AgentConnectCommands {
  throughShim(server: string): string;
  overHttp(port: number, token: string): string;
}

export interface ControlContext {
  readonly daemon: DaemonControls;
  readonly home: HomePaths;
  readonly config: LiveConfig;
  readonly database: Database;
  readonly directory: CompanyDirectory;
  readonly proxy: McpProxy;
  readonly vault: CredentialVault;
  readonly tokens: AgentTokenStore;
  readonly consents: ConsentService;
  readonly enforcement: Enforcement;
  readonly audit: AuditLog;
  readonly otlpExporter: OtlpExporter;
  readonly changes: ChangeFeed;
  readonly connectCommands: AgentConnectCommands;
}
