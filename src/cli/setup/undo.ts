import type { Home } from '../../home/home.js';
import { agentNamed } from '../../setup/agents/table.js';
import type { JournalRecord } from '../../setup/journal.js';
import { restartsFor, undoDiff } from '../../setup/report.js';
import { hasSealedBackups, planUndo, undo } from '../../setup/undo.js';
import { runningDaemon } from '../daemon/running.js';
import { printLine, printLines } from '../output.js';
import { confirm } from '../terminal.js';
import type { SetupOptions } from './options.js';
import { printList } from './print.js';

/** Gives the problems of the files that could not be read. */
export async function runUndo(
  home: Home,
  agent: string | undefined,
  { yes, dryRun }: SetupOptions,
): Promise<string[]> {
  const plan = planUndo(home, agent);
  const { restored, outdated, problems } = plan;
  if (outdated.length > 0) {
    printList('Changed or removed since setup, and left as they are:', outdated.map(describe));
  }
  if (restored.length === 0) {
    printLine('Nothing to undo.');
    return problems;
  }
  printList('To put back as it was:', restored.toReversed().map(describe));
  const isSealed = hasSealedBackups(plan);
  if (isSealed) {
    printLine('Secrets that were in these files will be there again, in plain text.');
  }
  if (dryRun) {
    printLines(`\n${undoDiff(plan)}`);
    printLine('This was a dry run: nothing was changed.');
  } else if (yes || (await confirm('Put these back?'))) {
    await (isSealed ? (await runningDaemon(home)).undoSetup(agent) : undo(home, agent));
    printLine('');
    printLine('Done. The servers are still in the firewall too: mcp-firewall servers list');
    printList('Next:', restartsFor(restored));
  } else {
    printLine('Nothing was changed.');
  }
  return problems;
}

function describe({ kind, agent, file, path }: JournalRecord): string {
  const what = kind === 'rules' ? 'permissions' : (path.at(-1) ?? '');
  return `${agentNamed(agent).title}, ${file}: ${what}`;
}
