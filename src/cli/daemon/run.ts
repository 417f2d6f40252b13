import { AuditLog } from '../../audit/audit-log.js';
import { AgentTokens } from '../../credentials/agent-tokens.js';
import { openKeychain } from '../../credentials/keychain/open.js';
import { SignIns } from '../../credentials/sign-ins.js';
import { Vault } from '../../credentials/vault.js';
import type { Home } from '../../home/home.js';
import { VERSION } from '../../home/version.js';
import { Network } from '../../network/network.js';
import { Firewall } from '../../proxy/proxy.js';
import { messageOf } from '../../proxy/wire/refusal.js';
import { withDatabase } from '../../store/database.js';
import { openAuditedConfig } from './audited-config.js';
import { banner } from './banner.js';
import { Daemon, type ServeOptions } from './daemon.js';
import { createLog } from './log.js';
import { reportToStarter } from './start.js';
import { writeStarterIfMissing } from './starter.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Wires the daemon together, and resolves when it has stopped. The caller holds the lock. */
export function runDaemon(home: Home, options: ServeOptions): Promise<void> {
  const log = createLog(options.background ? home.logFile : undefined);
  const isStarter = writeStarterIfMissing(home);

  return withDatabase(home.databaseFile, async (database) => {
    const audit = new AuditLog(database);
    audit.markInterrupted();
    const config = await openAuditedConfig(home.configFile, audit, log);
    const environment = process.env;
    const network = new Network(environment);
    const vault = new Vault({
      config,
      keychain: openKeychain({ home, environment, kind: () => config.current.keychain }),
      signIns: new SignIns(database),
      network,
      environment,
      now: Date.now,
      record: (change) => {
        audit
          .append({ kind: 'token', decision: 'allow', ...change })
          .catch((error: unknown) => log(`The audit log cannot be written: ${messageOf(error)}`));
      },
    });
    const firewall = new Firewall({
      config,
      audit,
      tokens: new AgentTokens(database),
      vault,
      network,
      environment,
      workingDirectory: process.cwd(),
      log,
    });

    const daemon = new Daemon({ home, config, audit, firewall, vault, network, log }, options);
    for (const signal of STOP_SIGNALS) {
      // Not `once`: under npm, one Ctrl+C arrives twice.
      process.on(signal, () => daemon.requestStop(`it received ${signal}`));
    }
    try {
      await daemon.start();
      if (options.background) {
        log(`MCP Firewall ${VERSION} is running (pid ${process.pid}).`);
        reportToStarter({});
      } else {
        process.stdout.write(banner(home, daemon.status(), isStarter));
      }
      await daemon.stopRequested;
    } finally {
      await daemon.close();
    }
  });
}
