import type { Command } from 'commander';
import { structuredPatch } from 'diff';
import type { ListedPinChange } from '../control/api.js';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printJsonLine, printLine, printToStderr } from './output.js';
import { requireTerminal } from './terminal.js';

const KINDS = { changed: 'changed', new: 'new', invisible: 'with invisible characters' };

export function registerCommand(program: Command, home: HomePaths): void {
  const pins = program.command('pins');

  pins
    .command('list')
    .description('show each change that has not been accepted, as a diff')
    .argument('[server]', 'only this server')
    .option('--json', 'print one JSON object per line')
    .action(async (server: string | undefined, { json }: { json?: boolean }) => {
      const all = await (await ensureDaemon(home)).pinChanges();
      const changes = all.filter((change) => change.server === (server ?? change.server));
      changes.forEach((change) => (json ? printJsonLine(change) : printChange(change)));
      if (!json) {
        printLine(
          changes.length > 0
            ? 'Accept with: mcp-firewall pins accept SERVER [TOOL] [--digest DIGEST]'
            : 'No pinned tool has changed.',
        );
      }
      if (!json && changes.length === 0) {
        printToStderr(
          `This is as of the last time that ${server === undefined ? 'each' : 'the'} server's tools were listed. To check again, run: mcp-firewall tools ${server ?? 'SERVER'}`,
        );
      }
    });

  pins
    .command('accept')
    .description("accept a server's changes, or one tool's; needs a terminal")
    .argument('<server>', "the server's name")
    .argument('[tool]', 'only this tool')
    .option('--digest <digest>', 'only the version that "pins list" showed with this digest')
    .action(async (server: string, tool: string | undefined, { digest }: { digest?: string }) => {
      requireTerminal('accept a changed tool');
      const daemon = await ensureDaemon(home);
      const changes = (await daemon.pinChanges()).filter(
        (change) =>
          change.server === server &&
          change.tool === (tool ?? change.tool) &&
          (digest === undefined || [change.digest, shortDigest(change)].includes(digest)),
      );
      if (changes.length === 0) {
        throw new Error('There is no such change to accept. See "mcp-firewall pins list".');
      }
      changes.forEach(printChange);
      await daemon.acceptPins(
        server,
        changes.map((change) => change.digest),
      );
      printLine('Accepted.');
    });
}

function shortDigest({ digest }: ListedPinChange): string {
  return digest.slice(0, 20);
}

function printChange(change: ListedPinChange): void {
  const { server, tool, kind, before, after } = change;
  printLine(
    `${server}: ${tool ?? 'its instructions'} (${KINDS[kind]}, digest ${shortDigest(change)})`,
  );
  const { hunks } = structuredPatch('', '', before ? `${before}\n` : '', `${after}\n`);
  hunks.forEach(({ lines }) => [...lines, ''].forEach((line) => printLine(line && `  ${line}`)));
}
