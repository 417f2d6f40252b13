import type { AuditLog } from '../audit/audit-log.js';
import type { LiveConfig } from '../config/live.js';
import type { AgentTokenStore } from '../credentials/agent-tokens.js';
import type { CredentialVault } from '../credentials/vault.js';
import type { NetworkClient } from '../network/network.js';
import type { Database } from '../store/database.js';
import type { ConsentService } from './consents.js';

/** What agents' sign-in needs of the daemon. */
export interface AgentSignInOptions {
  readonly config: LiveConfig;
  readonly database: Database;
  readonly audit: AuditLog;
  readonly tokens: AgentTokenStore;
  readonly consents: ConsentService;
  readonly vault: CredentialVault;
  readonly network: NetworkClient;
  readonly firewall: { probeServer(server: string): Promise<unknown> };
}
