import type { AuditLog } from '../audit/audit-log.js';
import type { LiveConfig } from '../config/live.js';
import type { AgentTokens } from '../credentials/agent-tokens.js';
import type { Vault } from '../credentials/vault.js';
import type { Network } from '../network/network.js';
import type { Database } from '../store/database.js';
import type { Consents } from './consents.js';

/** What agents' sign-in needs of the daemon. */
export interface SignInServices {
  readonly config: LiveConfig;
  readonly database: Database;
  readonly audit: AuditLog;
  readonly tokens: AgentTokens;
  readonly consents: Consents;
  readonly vault: Vault;
  readonly network: Network;
  readonly firewall: { visit(server: string): Promise<unknown> };
}
