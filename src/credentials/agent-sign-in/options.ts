import type { AuditLog } from '../../audit/audit-log.js';
import type { LiveConfig } from '../../config/live.js';
import type { Database } from '../../platform/database/database.js';
import type { NetworkClient } from '../../platform/network/network.js';
import type { AgentTokenStore } from '../agent-tokens.js';
import type { CredentialVault } from '../vault.js';
import type { ConsentService } from './consents.js';

/** The parts of the daemon that agents' sign-in uses. */
export interface AgentSignInOptions {
  readonly config: LiveConfig;
  readonly database: Database;
  readonly audit: AuditLog;
  readonly tokens: AgentTokenStore;
  readonly consents: ConsentService;
  readonly vault: CredentialVault;
  readonly network: NetworkClient;
  readonly proxy: { probeServer(server: string): Promise<unknown> };
}
