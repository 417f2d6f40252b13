import type { AuditLog } from '../audit/audit-log.js';
import type { LiveConfig } from '../config/live.js';
import type { CredentialVault } from '../credentials/vault.js';
import type { Database } from '../platform/database/database.js';
import type { NetworkClient } from '../platform/network/network.js';
import { ApprovalService, UserActionLog } from './approvals/approval-service.js';
import type { CompanyDirectory } from './directory/live.js';
import { DecisionServices } from './external/decision-services.js';
import { FlowTracker } from './guards/flows/flow-history.js';
import type { Guard } from './guards/guard.js';
import { PinRegistry, PinStore } from './guards/pins/pin-registry.js';
import { GUARDS } from './guards/table.js';
import { KillSwitch } from './kill-switch.js';
import { TaskTracker } from './task-tracker.js';

interface EnforcementOptions {
  readonly config: LiveConfig;
  readonly database: Database;
  readonly audit: AuditLog;
  readonly vault: Pick<CredentialVault, 'identity' | 'redactor' | 'expander'>;
  readonly directory: CompanyDirectory;
  readonly network: NetworkClient;
  /** The file that exists while the kill switch is on. */
  readonly blockFile: string;
  readonly now: () => number;
  /** Writes a line to the daemon's own log. */
  readonly log: (line: string) => void;
}

/** The state that `authorize` and `complete` share between all calls. */
export interface Enforcement
  extends
    Pick<EnforcementOptions, 'config' | 'audit' | 'directory' | 'log'>,
    Pick<CredentialVault, 'identity' | 'redactor'> {
  readonly killSwitch: KillSwitch;
  readonly decisionServices: DecisionServices;
  readonly guards: readonly Guard[];
  readonly pins: PinRegistry;
  readonly flows: FlowTracker;
  readonly approvals: ApprovalService;
  readonly tasks: TaskTracker;
}

export function createEnforcement(options: EnforcementOptions, guardTable = GUARDS): Enforcement {
  const { config, database, audit, vault, directory, network, blockFile, now } = options;
  const { identity, redactor } = vault;
  const log = (line: string): void => options.log(redactor.mask(line));
  const userActions = new UserActionLog(audit, redactor);
  const approvals = new ApprovalService(database, userActions, now);
  const killSwitch = new KillSwitch(database, blockFile, userActions);
  killSwitch.events.on('block', () => approvals.inbox.clear());
  const pins = new PinRegistry(new PinStore(database), now);
  const flows = new FlowTracker(database, () => config.current.flowMemoryMs, now);
  return {
    ...{ config, audit, directory, log, identity, redactor, killSwitch, pins, flows, approvals },
    decisionServices: new DecisionServices({ config, network, vault, log }),
    guards: guardTable.map((createGuard) => createGuard({ redactor, pins, flows })),
    tasks: new TaskTracker(),
  };
}
