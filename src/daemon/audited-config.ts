import type { AuditLog } from '../audit/audit-log.js';
import type { NewAuditRecord } from '../audit/record.js';
import { formatConfigWarning } from '../config/error.js';
import { LiveConfig } from '../config/live.js';
import { parseConfig } from '../config/load.js';
import { managedFileLocations, managedIdentity } from '../config/managed/load.js';
import type { PolicyVersionStore } from '../enforcement/policy-testing/versions.js';
import { messageOf } from '../platform/errors.js';
import type { DaemonLog } from './log.js';

/** Loads the config and follows its file. Each load, good or bad, goes into the audit log. */
export async function openAuditedConfig(
  file: string,
  audit: AuditLog,
  versions: PolicyVersionStore,
  log: DaemonLog,
): Promise<LiveConfig> {
  let config: LiveConfig;
  try {
    config = new LiveConfig(file, managedFileLocations(process.env));
  } catch (error) {
    await audit.append(rejected(messageOf(error)));
    throw error;
  }
  versions.save(config, Date.now());
  await audit.append(loaded(file, config));
  logWarnings(file, config, log);

  const record = (load: NewAuditRecord): void => void audit.appendEventually(load);
  config.events.on('change', () => {
    log(`Reloaded ${file}.`);
    logWarnings(file, config, log);
    record(loaded(file, config));
    try {
      versions.save(config, Date.now());
    } catch (error) {
      log(
        `This version of the rules could not be saved in the policy history: ${messageOf(error)}`,
      );
    }
  });
  config.events.on('problem', ({ message }) => {
    log(`The config has an error, so the last good one stays in force.\n${message}`);
    record({ ...rejected(message), policyVersion: config.digest });
  });
  config.watch();
  return config;
}

/** Logs what does not stop a config from loading, such as a rule that can never match. */
function logWarnings(file: string, { text, managed }: LiveConfig, log: DaemonLog): void {
  if (managed.problem !== undefined) {
    log(`The managed config is unusable, so every call is refused.\n${managed.problem}`);
  }
  for (const warning of parseConfig(file, text, { identity: managedIdentity(managed) }).warnings) {
    log(formatConfigWarning(file, warning));
  }
}

const LOAD = { kind: 'config', method: 'config/load' } as const;

function loaded(file: string, { managed, digest: policyVersion }: LiveConfig): NewAuditRecord {
  if (managed.problem !== undefined) {
    return { ...rejected(managed.problem), policyVersion };
  }
  const detail = `Loaded ${[file, ...managed.layers.map((layer) => layer.file)].join(', ')}.`;
  return { ...LOAD, decision: 'allow', outcome: 'ok', detail, policyVersion };
}

function rejected(problem: string): NewAuditRecord {
  return { ...LOAD, decision: 'deny', outcome: 'error', detail: problem };
}
