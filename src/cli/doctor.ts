import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { checkAgents } from './doctor/agents.js';
import { checkAudit } from './doctor/audit.js';
import { checkConfig, checkConfigRules } from './doctor/config.js';
import { checkDaemon } from './doctor/daemon.js';
import { checkDecisionServices } from './doctor/decisions.js';
import { checkDirectory } from './doctor/directory.js';
import type { DoctorFinding } from './doctor/finding.js';
import { checkIdentity } from './doctor/identity.js';
import { checkInstall } from './doctor/install.js';
import { checkKeychain } from './doctor/keychain.js';
import { checkManagedConfig } from './doctor/managed.js';
import { checkPort } from './doctor/port.js';
import { printFinding, printSummary } from './doctor/report.js';
import { checkServers } from './doctor/servers.js';
import { checkOtlpExport } from './doctor/shipping.js';
import { printJsonLine } from './output.js';

export function register(program: Command, home: HomePaths): void {
  program
    .command('doctor')
    .description('check the firewall, its servers and the agents, and say how to mend each fault')
    .option('--json', 'print one JSON object per finding')
    .action(async ({ json }: { json?: boolean }) => {
      const print = json ? printJsonLine : printFinding;
      const findings = [];
      for await (const finding of examine(home)) {
        print(finding);
        findings.push(finding);
      }
      const failed = findings.filter(({ status }) => status === 'failure');
      if (failed.length > 0) {
        const checks = new Set(failed.map(({ check }) => check));
        throw new Error(`Failed: ${[...checks].join(', ')}. Each finding has its fix.`);
      }
      if (!json) {
        printSummary(findings);
      }
    });
}

async function* examine(home: HomePaths): AsyncGenerator<DoctorFinding> {
  const basics = [checkInstall(), ...checkConfig(home)];
  yield* basics;
  yield* await checkManagedConfig();

  const { findings, status } = await checkDaemon(home, basics);
  yield* findings;
  if (status) {
    yield checkPort(status);
    yield* checkDirectory(status);
    yield* checkIdentity(home, status);
    yield* await checkDecisionServices(home, status);
    yield* checkAudit(status);
    yield* await checkOtlpExport(home, status);
    yield* checkServers(home, status);
    // A server's handshake can show that it wants a sign-in, and so needs the keychain.
    yield await checkKeychain(home);
  } else {
    for (const check of ['port', 'server', 'keychain'] as const) {
      yield { check, status: 'skipped', message: 'This check needs the daemon.' };
    }
  }
  if (basics.some(({ check, status }) => check === 'config' && status === 'ok')) {
    yield* await checkConfigRules(home, status !== undefined);
  }
  yield* checkAgents(home);
}
