import type { HomePaths } from '../../platform/home/home.js';
import { requireAgentAdapter } from '../../setup/agents/table.js';
import type { SetupJournalRecord } from '../../setup/journal.js';
import { agentRestartSteps, formatUndoDiff } from '../../setup/report.js';
import { hasKeychainBackups, planSetupUndo, undoSetup } from '../../setup/undo.js';
import { ensureDaemon } from '../daemon/running.js';
import { printLine, printLines } from '../output.js';
import { askYesNo } from '../terminal.js';
import type { SetupOptions } from './options.js';
import { printList } from './print.js';

/** Gives the problems of the files that could not be read. */
export async function runUndo(
  home: HomePaths,
  agent: string | undefined,
  { yes, dryRun }: SetupOptions,
): Promise<string[]> {
  const plan = planSetupUndo(home, agent);
  const { restored, outdated, problems } = plan;
  if (outdated.length > 0) {
    printList('Changed or removed since setup, and left as they are:', outdated.map(describe));
  }
  if (restored.length === 0) {
    printLine('Nothing to undo.');
    return problems;
  }
  printList('To put back as it was:', restored.toReversed().map(describe));
  const isSealed = hasKeychainBackups(plan);
  if (isSealed) {
    printLine('Secrets that were in these files will be there again, in plain text.');
  }
  if (dryRun) {
    printLines(`\n${formatUndoDiff(plan)}`);
    printLine('This was a dry run: nothing was changed.');
  } else if (yes || (await askYesNo('Put these back?'))) {
    await (isSealed ? (await ensureDaemon(home)).undoSetup(agent) : undoSetup(home, agent));
    printLine('');
    printLine('Done. The servers are still in the firewall too: mcp-firewall servers list');
    printList('Next:', agentRestartSteps(restored));
  } else {
    printLine('Nothing was changed.');
  }
  return problems;
}

function describe({ kind, agent, file, path }: SetupJournalRecord): string {
  const what = kind === 'rules' ? 'permissions' : (path.at(-1) ?? '');
  return `${requireAgentAdapter(agent).title}, ${file}: ${what}`;
}
