import { ControlClient } from '../../control/client.js';
import { hasConfig, type HomePaths } from '../../platform/home/home.js';
import { applySetupPlan } from '../../setup/apply.js';
import { currentSetupEnvironment } from '../../setup/environment.js';
import { ensureConfig } from '../../setup/new-config.js';
import {
  planSetup,
  planNeedsKeychain,
  type SetupPlan,
  type SetupRequest,
} from '../../setup/plan.js';
import { toSetupReport } from '../../setup/report.js';
import { ensureDaemon } from '../daemon/running.js';
import { printLine, printLines } from '../output.js';
import { askYesNo } from '../terminal.js';
import type { SetupOptions } from './options.js';
import { printOutcome, printPlan, printRulesOffer } from './print.js';

/** Gives the problems of the files that could not be read. */
export async function runSetup(
  home: HomePaths,
  agent: string | undefined,
  { yes, dryRun, claudeRules }: SetupOptions,
): Promise<string[]> {
  const client = new ControlClient(home);
  const isNewConfig = !hasConfig(home);
  const surroundings = currentSetupEnvironment(process.cwd());
  let request: SetupRequest = { home, surroundings, agent, withClaudeRules: claudeRules };
  let plan = planSetup(request);
  const replan = (change: Partial<SetupRequest>): SetupPlan =>
    planSetup((request = { ...request, ...change }));

  // The keychain is the daemon's, and none is started before the person has agreed.
  if (planNeedsKeychain(plan) && ((yes && !dryRun) || (await client.status()))) {
    plan = replan({ keychainProblem: await keychainProblem(plan) });
  }
  printPlan(toSetupReport(plan));
  if (dryRun) {
    printLines(`\n${toSetupReport(plan).diff}`);
    printLine('This was a dry run: nothing was changed.');
    return plan.problems;
  }

  if (!yes && plan.changes.length > 0) {
    if (!(await askYesNo('Make these changes?'))) {
      printLine('Nothing was changed.');
      return plan.problems;
    }
    const problem = await keychainProblem(plan);
    if (problem !== undefined) {
      plan = replan({ keychainProblem: problem });
      printLine('The keychain does not work, so less can be done:');
      printPlan(toSetupReport(plan));
    }
  }
  if (plan.offersClaudeRules) {
    const canAsk = !yes && process.stdin.isTTY;
    printRulesOffer(toSetupReport(plan), canAsk);
    plan = canAsk && (await askYesNo('Add them?')) ? withClaudeRules(plan, request) : plan;
  }

  if (plan.changes.length > 0) {
    await applySetupPlan(plan, client);
    await client.reload();
    printOutcome(toSetupReport(plan), isNewConfig ? home.configFile : undefined);
  }
  return plan.problems;
}

/** The rest stays as it was agreed to, even if the agents' files have changed since. */
function withClaudeRules(plan: SetupPlan, request: SetupRequest): SetupPlan {
  const { changes } = planSetup({ ...request, withClaudeRules: true });
  return { ...plan, changes: [...plan.changes, ...changes.filter(({ kind }) => kind === 'rules')] };
}

async function keychainProblem(plan: SetupPlan): Promise<string | undefined> {
  if (!planNeedsKeychain(plan)) {
    return undefined;
  }
  ensureConfig(plan.home);
  return (await (await ensureDaemon(plan.home)).checkKeychain()).problem;
}
