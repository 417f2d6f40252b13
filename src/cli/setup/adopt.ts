import { ControlClient } from '../../control/client.js';
import { hasConfig, type Home } from '../../home/home.js';
import { applyPlan } from '../../setup/apply.js';
import { ensureConfig } from '../../setup/new-config.js';
import { makePlan, needsKeychain, type Plan, type Request } from '../../setup/plan.js';
import { reportOf } from '../../setup/report.js';
import { surroundingsOfProcess } from '../../setup/surroundings.js';
import { runningDaemon } from '../daemon/running.js';
import { printLine, printLines } from '../output.js';
import { confirm } from '../terminal.js';
import type { SetupOptions } from './options.js';
import { printOutcome, printPlan, printRulesOffer } from './print.js';

/** Gives the problems of the files that could not be read. */
export async function runSetup(
  home: Home,
  agent: string | undefined,
  { yes, dryRun, claudeRules }: SetupOptions,
): Promise<string[]> {
  const client = new ControlClient(home);
  const isNewConfig = !hasConfig(home);
  const surroundings = surroundingsOfProcess(process.cwd());
  let request: Request = { home, surroundings, agent, withClaudeRules: claudeRules };
  let plan = makePlan(request);
  const replan = (change: Partial<Request>): Plan =>
    makePlan((request = { ...request, ...change }));

  // The keychain is the daemon's, and none is started before the person has agreed.
  if (needsKeychain(plan) && ((yes && !dryRun) || (await client.status()))) {
    plan = replan({ keychainProblem: await keychainProblem(plan) });
  }
  printPlan(reportOf(plan));
  if (dryRun) {
    printLines(`\n${reportOf(plan).diff}`);
    printLine('This was a dry run: nothing was changed.');
    return plan.problems;
  }

  if (!yes && plan.changes.length > 0) {
    if (!(await confirm('Make these changes?'))) {
      printLine('Nothing was changed.');
      return plan.problems;
    }
    const problem = await keychainProblem(plan);
    if (problem !== undefined) {
      plan = replan({ keychainProblem: problem });
      printLine('The keychain does not work, so less can be done:');
      printPlan(reportOf(plan));
    }
  }
  if (plan.offersClaudeRules) {
    const canAsk = !yes && process.stdin.isTTY;
    printRulesOffer(reportOf(plan), canAsk);
    plan = canAsk && (await confirm('Add them?')) ? withClaudeRules(plan, request) : plan;
  }

  if (plan.changes.length > 0) {
    await applyPlan(plan, client);
    await client.reload();
    printOutcome(reportOf(plan), isNewConfig ? home.configFile : undefined);
  }
  return plan.problems;
}

/** The rest stays as it was agreed to, even if the agents' files have changed since. */
function withClaudeRules(plan: Plan, request: Request): Plan {
  const { changes } = makePlan({ ...request, withClaudeRules: true });
  return { ...plan, changes: [...plan.changes, ...changes.filter(({ kind }) => kind === 'rules')] };
}

async function keychainProblem(plan: Plan): Promise<string | undefined> {
  if (!needsKeychain(plan)) {
    return undefined;
  }
  ensureConfig(plan.home);
  return (await (await runningDaemon(plan.home)).checkKeychain()).problem;
}
