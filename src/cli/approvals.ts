import { Option, type Command } from 'commander';
import type { ListedApproval, ApprovalScope } from '../control/api.js';
import { ControlClient } from '../control/client.js';
import type { HomePaths } from '../platform/home/home.js';
import { writeJsonAt } from '../platform/json/json-text.js';
import { printJsonText, printLine } from './output.js';
import { requireTerminal } from './terminal.js';

export function registerCommand(program: Command, home: HomePaths): void {
  const approvals = program.command('approvals');
  const client = new ControlClient(home);

  approvals
    .command('list')
    .description('list the waiting calls, oldest first, with their full arguments')
    .option('--json', 'print one JSON object per line')
    .action((options: { json?: boolean }) => list(client, options));

  approvals
    .command('allow')
    .description('allow a waiting call; needs a terminal')
    .argument('<id>', 'the id from "approvals list"')
    .addOption(
      new Option('--for <scope>', 'also allow later calls of this tool').choices([
        '15m',
        'project',
        'always',
      ]),
    )
    .action(async (id: string, options: { for?: ApprovalScope }) => {
      requireTerminal('allow a call');
      const approval = await client.request('GET /approvals/:id', { id });
      await client.answer(id, { decision: 'allow', scope: options.for });
      printApproval(approval);
      printLine(approval.isHeld ? 'Allowed.' : 'Allowed. Tell the agent to repeat the call.');
    });

  approvals
    .command('deny')
    .description('deny a waiting call')
    .argument('<id>', 'the id from "approvals list"')
    .option('--note <text>', 'a note that the model gets with the refusal')
    .action(async (id: string, { note }: { note?: string }) => {
      await client.answer(id, { decision: 'deny', note });
      printLine('Denied.');
    });
}

async function list(client: ControlClient, { json }: { json?: boolean }): Promise<void> {
  const approvals = (await client.status()) ? await client.approvals() : [];
  for (const listed of approvals) {
    // If it has been answered since it was listed, the shortened arguments are shown.
    const approval = listed.isCut
      ? await client.request('GET /approvals/:id', { id: listed.id }).catch(() => listed)
      : listed;
    if (json) {
      const text = writeJsonAt(
        JSON.stringify(approval),
        ['arguments'],
        approval.arguments ?? 'null',
      );
      printJsonText(writeJsonAt(text, ['otherParams'], approval.otherParams ?? 'null'));
    } else {
      printApproval(approval);
    }
  }
  if (approvals.length === 0 && !json) {
    printLine('Nothing waits for approval.');
  }
}

function printApproval(approval: ListedApproval): void {
  const { id, agent, agentVerified, server, from, method, tool, project, rules, findings } =
    approval;
  const fields = {
    Agent: `${agent} (${agentVerified ? 'proven by its token' : 'its own claim'})`,
    Project: project,
    'Asked by':
      [...rules, ...findings.map(({ guard }) => `guards.${guard}`)].join(', ') || 'the default',
    Why: approval.detail ?? null,
    Arguments: approval.arguments,
    Also: approval.otherParams,
    Note: approval.isCut ? 'The arguments are cut short.' : null,
  };
  printLine(`${id}  ${tool ?? method} ${from === 'agent' ? 'on' : 'from'} ${server}`);
  for (const [label, value] of Object.entries(fields)) {
    if (value !== null) {
      printLine(`  ${`${label}:`.padEnd(11)}${value}`);
    }
  }
  for (const { text, earlier = [] } of findings) {
    printLine(`  Warning:   ${text}`);
    earlier.forEach(({ time, label, name, server, excerpt }) =>
      printLine(`    ${time} ${label}: ${name} on ${server} ${excerpt}`),
    );
  }
  printLine('');
}
