import type { Command } from 'commander';
import { createConfigIfMissing } from '../config/first-config.js';
import { ControlClient } from '../control/client.js';
import { hasConfig, type HomePaths } from '../platform/home/home.js';
import { requireAgentAdapter, SUPPORTED_AGENT_NAMES } from '../setup/agents/table.js';
import { applySetupPlan } from '../setup/apply.js';
import type { DiscoveredServer } from '../setup/discover.js';
import { currentSetupEnvironment } from '../setup/environment.js';
import type { SetupUndoEntry } from '../setup/journal.js';
import {
  planNeedsKeychain,
  planSetup,
  type AdoptedEntry,
  type SetupPlan,
  type SetupRequest,
} from '../setup/plan.js';
import {
  agentRestartSteps,
  formatUndoDiff,
  toSetupReport,
  type SetupReport,
} from '../setup/report.js';
import { hasKeychainBackups, planSetupUndo, undoSetup } from '../setup/undo.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printLine, printLines } from './output.js';
import { askYesNo } from './terminal.js';

interface SetupOptions {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
  readonly undo?: boolean;
  readonly claudeRules?: boolean;
}

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('setup')
    .argument('[agent]', `set up only this agent: ${SUPPORTED_AGENT_NAMES.join(', ')}`)
    .option('-y, --yes', 'do not ask for confirmation')
    .option('--dry-run', 'show the changes as a diff without making them')
    .option('--undo', 'restore the server entries that the agents had before setup')
    .option('--claude-rules', "also keep Claude Code's shell and file tools away from the firewall")
    .action(async (agent: string | undefined, options: SetupOptions) => {
      const problems = await (options.undo ? runUndo : runSetup)(home, agent, options);
      if (problems.length > 0) {
        const advice =
          'The files that could not be read were not changed. Fix them, and run this command again.';
        throw new Error([...problems, advice].join('\n'));
      }
    });
}

/** Returns a message for each file that could not be read. */
async function runSetup(
  home: HomePaths,
  agent: string | undefined,
  { yes, dryRun, claudeRules }: SetupOptions,
): Promise<string[]> {
  const client = new ControlClient(home);
  const isNewConfig = !hasConfig(home);
  const environment = currentSetupEnvironment(process.cwd());
  let request: SetupRequest = { home, environment, agent, withClaudeRules: claudeRules };
  let plan = planSetup(request);
  const replan = (change: Partial<SetupRequest>): SetupPlan =>
    planSetup((request = { ...request, ...change }));

  // Only the daemon can check the keychain, and no daemon is started before the user has agreed.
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
      printLine(
        'The keychain does not work, so servers with secrets cannot be moved. The new plan is:',
      );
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

/** Keeps the changes that the user agreed to, even if the agents' files have changed since. */
function withClaudeRules(plan: SetupPlan, request: SetupRequest): SetupPlan {
  const { changes } = planSetup({ ...request, withClaudeRules: true });
  return { ...plan, changes: [...plan.changes, ...changes.filter(({ kind }) => kind === 'rules')] };
}

async function keychainProblem(plan: SetupPlan): Promise<string | undefined> {
  if (!planNeedsKeychain(plan)) {
    return undefined;
  }
  // A daemon that found no config would write the starter config, with its sample server.
  createConfigIfMissing(plan.home);
  return (await (await ensureDaemon(plan.home)).request('POST /keychain/check')).problem;
}

/** Returns a message for each file that could not be read. */
async function runUndo(
  home: HomePaths,
  agent: string | undefined,
  { yes, dryRun }: SetupOptions,
): Promise<string[]> {
  const plan = planSetupUndo(home, agent);
  const { restored, outdated, problems } = plan;
  if (outdated.length > 0) {
    printList(
      'Not restored, because they were changed or removed after setup:',
      outdated.map(describeJournalRecord),
    );
  }
  if (restored.length === 0) {
    printLine('Nothing to undo.');
    return problems;
  }
  printList('To put back as it was:', restored.toReversed().map(describeJournalRecord));
  const hasSecrets = hasKeychainBackups(plan);
  if (hasSecrets) {
    printLine('Secrets that were in these files will be there again, in plain text.');
  }
  if (dryRun) {
    printLines(`\n${formatUndoDiff(plan)}`);
    printLine('This was a dry run: nothing was changed.');
  } else if (yes || (await askYesNo('Put these back?'))) {
    await (hasSecrets
      ? (await ensureDaemon(home)).request('POST /setup/undo', { body: { agent } })
      : undoSetup(home, agent));
    printLine('');
    printLine('Done. The servers are still in the firewall too: mcp-firewall servers list');
    printList('Next:', agentRestartSteps(restored));
  } else {
    printLine('Nothing was changed.');
  }
  return problems;
}

function describeJournalRecord({ kind, agent, file, path }: SetupUndoEntry): string {
  const what = kind === 'rules' ? 'permissions' : (path.at(-1) ?? '');
  return `${requireAgentAdapter(agent).title}, ${file}: ${what}`;
}

function printPlan(report: SetupReport): void {
  const { adopted, repaired, done, leftAlone, copy, hasChanges } = report;
  printGroup('To move behind the firewall:', adopted, detailsOf);
  printGroup('To repair, because the firewall command that they run no longer exists:', repaired);
  printGroup('Already behind the firewall:', done);
  printGroup('Left alone:', leftAlone, ({ reason, fix }) => [...reason.split('\n'), fix]);
  if (hasChanges && copy !== undefined) {
    printLine(`The firewall runs from a temporary folder, so agents will run a copy in ${copy}.`);
  }
  if (report.addsClaudeRules) {
    printList("To deny in Claude Code's permissions:", report.claudeRules);
  }
  if (hasChanges) {
    return;
  }
  if (done.length + leftAlone.length + report.problems.length > 0) {
    printLine('Nothing to change.');
  } else {
    printLine(`Found no servers. setup knows these agents: ${SUPPORTED_AGENT_NAMES.join(', ')}.`);
    printLine('To add a server yourself: mcp-firewall servers add NAME -- COMMAND ARGS...');
  }
}

function printRulesOffer({ claudeRules }: SetupReport, canAsk: boolean): void {
  printList(
    "Claude Code's own shell and file tools can reach the firewall. These permissions would deny that:",
    claudeRules,
  );
  if (!canAsk) {
    printLine('To add them: mcp-firewall setup claude-code --claude-rules');
  }
}

function printOutcome({ nextSteps }: SetupReport, newConfig: string | undefined): void {
  printLine('');
  printLine('Done. To undo it: mcp-firewall setup --undo');
  if (newConfig !== undefined) {
    printLine(`The new ${newConfig} allows tools marked read-only, and asks about the rest.`);
  }
  printList('Next:', [
    ...nextSteps,
    'Check every server: mcp-firewall doctor',
    'See calls and answer approval requests: mcp-firewall ui',
  ]);
}

function printList(heading: string, items: readonly string[]): void {
  printLine(heading);
  items.forEach((item) => printLine(`  ${item}`));
}

function printGroup<Item extends DiscoveredServer>(
  heading: string,
  items: Item[],
  details: (item: Item) => string[] = () => [],
): void {
  const lines = items.flatMap((item, index) => [
    ...(placeOf(item) === placeOf(items[index - 1]) ? [] : [placeOf(item)]),
    `  ${item.name}`,
    ...details(item).map((line) => `    ${line}`),
  ]);
  if (lines.length > 0) {
    printList(heading, lines);
    printLine('');
  }
}

function placeOf(entry: DiscoveredServer | undefined): string {
  const { agentTitle = '', file = '', project } = entry ?? {};
  return `${agentTitle}, ${file}${project && !file.startsWith(project) ? `, for ${project}` : ''}`;
}

function detailsOf({ name, server, secrets, variables, bar = '' }: AdoptedEntry): string[] {
  return [
    bar,
    server === name ? '' : `The firewall calls it "${server}".`,
    secrets.length > 0 ? `Moves to the keychain: ${secrets.join(', ')}` : '',
    variables.length > 0 ? `Saves the current value of: ${variables.join(', ')}` : '',
  ].filter(Boolean);
}
