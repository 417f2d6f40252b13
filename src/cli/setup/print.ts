import { SUPPORTED_AGENT_NAMES } from '../../setup/agents/table.js';
import type { FoundEntry } from '../../setup/discover.js';
import type { AdoptedEntry } from '../../setup/plan.js';
import type { SetupReport } from '../../setup/report.js';
import { printLine } from '../output.js';

export function printPlan(report: SetupReport): void {
  const { adopted, repaired, done, leftAlone, copy, hasChanges } = report;
  printGroup('To move behind the firewall:', adopted, detailsOf);
  printGroup('To point at this firewall, as their command is gone:', repaired);
  printGroup('Already behind the firewall:', done);
  printGroup('Left alone:', leftAlone, ({ reason, fix }) => [...reason.split('\n'), fix]);
  if (hasChanges && copy !== undefined) {
    printLine(`The firewall runs from a temporary place, so agents get a copy in ${copy}.`);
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

export function printRulesOffer({ claudeRules }: SetupReport, canAsk: boolean): void {
  printList(
    "Claude Code's own shell and file tools can reach the firewall. These permissions would deny that:",
    claudeRules,
  );
  if (!canAsk) {
    printLine('To add them: mcp-firewall setup claude-code --claude-rules');
  }
}

export function printOutcome({ nextSteps }: SetupReport, newConfig: string | undefined): void {
  printLine('');
  printLine('Done. To take it back: mcp-firewall setup --undo');
  if (newConfig !== undefined) {
    printLine(`The new ${newConfig} allows tools marked read-only, and asks about the rest.`);
  }
  printList('Next:', [
    ...nextSteps,
    'Check every server: mcp-firewall doctor',
    'See calls, and answer those that wait: mcp-firewall ui',
  ]);
}

export function printList(heading: string, items: readonly string[]): void {
  printLine(heading);
  items.forEach((item) => printLine(`  ${item}`));
}

function printGroup<Item extends FoundEntry>(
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

function placeOf(sighting: FoundEntry | undefined): string {
  const { agentTitle = '', file = '', project } = sighting ?? {};
  return `${agentTitle}, ${file}${project && !file.startsWith(project) ? `, for ${project}` : ''}`;
}

function detailsOf({ name, server, secrets, variables, bar = '' }: AdoptedEntry): string[] {
  return [
    bar,
    server === name ? '' : `The firewall calls it "${server}".`,
    secrets.length > 0 ? `To the keychain: ${secrets.join(', ')}` : '',
    variables.length > 0 ? `Keeps the present value of: ${variables.join(', ')}` : '',
  ].filter(Boolean);
}
