import type { Command } from 'commander';
import { ControlClient } from '../control/client.js';
import { quoteName } from '../enforcement/refusal.js';
import type { HomePaths } from '../platform/home/home.js';
import { stringAt } from '../platform/json/values.js';
import { createRequest } from '../proxy/wire/message.js';
import { collectListPages, listItemsOf } from '../proxy/wire/pages.js';
import { withMcpSession } from './mcp-client.js';
import { printJsonText, printTable, printToStderr, truncateCell } from './output.js';
import { configuredServers } from './policy/rule-check.js';

const SUMMARY_LENGTH = 80;
const FULL_LIST_TIMEOUT_MS = 10_000;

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
      await reportHiddenTools(home, server, shown);
    });
}

/**
 * Compares what an agent is shown with the server's full list. The server chooses the tools' names,
 * so they are never put into a command that the user may paste.
 */
async function reportHiddenTools(
  home: HomePaths,
  server: string,
  shown: ReadonlySet<string | undefined>,
): Promise<void> {
  const client = new ControlClient(home);
  const signal = AbortSignal.timeout(FULL_LIST_TIMEOUT_MS);
  const lists = await Promise.all([
    client.request('GET /servers/:name/tools', { name: server, signal }),
    client.pinChanges(),
  ]).catch(() => undefined);
  if (!lists) {
    printToStderr(
      `Could not check whether any tools are hidden. To see changed tools, run: mcp-firewall pins list ${server}`,
    );
    return;
  }
  const [all, changes] = lists;
  const hidden = all.map(({ name }) => name).filter((name) => !shown.has(name));
  const pinsHide = (configuredServers(home).get(server)?.guards.pins ?? 'deny') === 'deny';
  const changed = new Set(changes.filter((each) => each.server === server).map(({ tool }) => tool));
  const byPins = hidden.filter((name) => pinsHide && changed.has(name));
  const byRules = hidden.filter((name) => !byPins.includes(name));
  if (byRules.length > 0) {
    printToStderr(
      `Hidden by the rules: ${byRules.map(quoteName).join(', ')}. To see why, run: mcp-firewall policy explain ${server} TOOL`,
    );
  }
  if (byPins.length > 0) {
    printToStderr(
      `Hidden until you accept a change to the pins: ${byPins.map(quoteName).join(', ')}. To review it, run: mcp-firewall pins list ${server}`,
    );
  }
}

function toRow(text: string): string[] {
  const tool: unknown = JSON.parse(text);
  const description = (stringAt(tool, 'description') ?? '').trim().replace(/\s+/g, ' ');
  return [stringAt(tool, 'name') ?? '', truncateCell(description, SUMMARY_LENGTH)];
}
