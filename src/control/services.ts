import type { Consents } from '../agent-sign-in/consents.js';
import type { AuditLog } from '../audit/audit-log.js';
import type { LiveConfig } from '../config/live.js';
import type { AgentTokens } from '../credentials/agent-tokens.js';
import type { Vault } from '../credentials/vault.js';
import type { LiveDirectory } from '../directory/live.js';
import type { Enforcement } from '../enforcement/enforcement.js';
import type { Home } from '../home/home.js';
import type { Firewall } from '../proxy/proxy.js';
import type { Shipper } from '../shipping/shipper.js';
import type { Database } from '../store/database.js';
import type { Changes } from './changes.js';
import type { Status, Stopped } from './schema.js';

/** The daemon, as the control API sees it. */
export interface Controls {
  status(): Status;
  /** Resolves when the config file as it now stands is in force, or has been rejected. */
  reload(): Promise<void>;
  /** Resolves when nothing is left to do but exit. */
  stop(): Promise<Stopped>;
}

/** The lines that connect Claude Code, quoted for this system's shell. */
export interface SetupLines {
  throughShim(server: string): string;
  overHttp(port: number, token: string): string;
}

export interface ControlServices {
  readonly daemon: Controls;
  readonly home: Home;
  readonly config: LiveConfig;
  readonly database: Database;
  readonly directory: LiveDirectory;
  readonly firewall: Firewall;
  readonly vault: Vault;
  readonly tokens: AgentTokens;
  readonly consents: Consents;
  readonly enforcement: Enforcement;
  readonly audit: AuditLog;
  readonly shipper: Shipper;
  readonly changes: Changes;
  readonly setupLines: SetupLines;
}
