import type { AuditLog, NewRecord } from '../../audit/audit-log.js';
import { formatProblem } from '../../config/error.js';
import { LiveConfig } from '../../config/live.js';
import { parseConfig } from '../../config/load.js';
import { messageOf } from '../../proxy/wire/refusal.js';
import type { PolicyVersions } from '../../rehearsal/versions.js';
import type { Log } from './log.js';

/** Loads the config and follows its file. Each load, good or bad, goes into the audit log. */
export async function openAuditedConfig(
  file: string,
  audit: AuditLog,
  versions: PolicyVersions,
  log: Log,
): Promise<LiveConfig> {
  let config: LiveConfig;
  try {
    config = new LiveConfig(file);
  } catch (error) {
    await audit.append(rejected(messageOf(error)));
    throw error;
  }
  versions.keep(config.digest, config.text, Date.now());
  await audit.append(loaded(file, config.digest));
  logWarnings(file, config.text, log);

  const record = (load: NewRecord): void => {
    audit.append(load).catch((error: unknown) => {
      log(`The config load was not recorded: ${messageOf(error)}`);
    });
  };
  config.onChange(() => {
    log(`Reloaded ${file}.`);
    logWarnings(file, config.text, log);
    record(loaded(file, config.digest));
    try {
      versions.keep(config.digest, config.text, Date.now());
    } catch (error) {
      log(`This version of the rules was not kept: ${messageOf(error)}`);
    }
  });
  config.onProblem(({ message }) => {
    log(`The config has an error, so the last good one stays in force.\n${message}`);
    record({ ...rejected(message), policyVersion: config.digest });
  });
  config.watch();
  return config;
}

/** A rule that loads and yet matches nothing protects nothing. */
function logWarnings(file: string, text: string, log: Log): void {
  for (const warning of parseConfig(file, text).warnings) {
    log(formatProblem(file, { ...warning, message: `warning: ${warning.message}` }));
  }
}

const LOAD = { kind: 'config', method: 'config/load' } as const;

function loaded(file: string, policyVersion: string): NewRecord {
  return { ...LOAD, decision: 'allow', outcome: 'ok', detail: `Loaded ${file}.`, policyVersion };
}

function rejected(problem: string): NewRecord {
  return { ...LOAD, decision: 'deny', outcome: 'error', detail: problem };
}
