import type { Command } from 'commander';
import { ControlClient } from '../control/client.js';
import { quoteName } from '../enforcement/refusal.js';
import type { HomePaths } from '../platform/home/home.js';
import { stringAt } from '../platform/json/values.js';
import { createRequest } from '../proxy/wire/message.js';
import { collectListPages, listItemsOf } from '../proxy/wire/pages.js';
import { withMcpSession } from './mcp-client.js';
import { printJsonText, printTable, printToStderr, truncateCell } from './output.js';

const SUMMARY_LENGTH = 80;

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('tools')
    .argument('<server>', "the server's name in the config")
    .option('--json', "print each tool's whole definition, one per line")
    .action(async (server: string, options: { json?: boolean }) => {
      const list = await withMcpSession(home, server, (send) =>
        collectListPages(createRequest('tools/list'), 'tools', send),
      );
      const tools = listItemsOf(list, 'tools');
      if (options.json) {
        tools.forEach((tool) => printJsonText(tool));
      } else {
        printTable(['TOOL', 'DESCRIPTION'], tools.map(toRow));
      }
      const shown = new Set(tools.map((text) => stringAt(JSON.parse(text), 'name')));
      await reportChangedTools(home, server, shown);
    });
}

/** The server chooses the tools' names, so they are never put into a command that the user may paste. */
async function reportChangedTools(
  home: HomePaths,
  server: string,
  shown: ReadonlySet<string | undefined>,
): Promise<void> {
  const hidden = (await new ControlClient(home).pinChanges()).flatMap((change) =>
    change.server === server && change.tool !== null && !shown.has(change.tool) ? change.tool : [],
  );
  if (hidden.length > 0) {
    printToStderr(
      `Hidden until you accept a change to the pins: ${hidden.map(quoteName).join(', ')}. To review it, run: mcp-firewall pins list ${server}`,
    );
  }
}

function toRow(text: string): string[] {
  const tool: unknown = JSON.parse(text);
  const description = (stringAt(tool, 'description') ?? '').trim().replace(/\s+/g, ' ');
  return [stringAt(tool, 'name') ?? '', truncateCell(description, SUMMARY_LENGTH)];
}
