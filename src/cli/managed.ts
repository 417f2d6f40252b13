import type { Command } from 'commander';
import { formatConfigWarning } from '../config/error.js';
import { describeManagedLayer } from '../config/managed/describe.js';
import {
  toManagedFileLocation,
  managedFileLocations,
  requireManagedConfig,
  systemManagedConfigPath,
} from '../config/managed/load.js';
import type { ManagedFileSummary } from '../config/managed/summary.js';
import { checkManagedRules } from '../enforcement/policy-testing/check-rules.js';
import type { HomePaths } from '../platform/home/home.js';
import { printJsonLine, printLine, printToStderr } from './output.js';
import { configuredServers, ruleCheckSources } from './policy/rule-check.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('managed')
    .argument('[file]', "a managed config to check, instead of this machine's")
    .option('--json', 'print one JSON object for each file')
    .option('--offline', "do not ask this machine's servers which tools they have")
    .action(async (file: string | undefined, options: { json?: boolean; offline?: boolean }) => {
      const { json, offline = file === undefined } = options;
      const locations =
        file === undefined ? managedFileLocations(process.env) : [toManagedFileLocation(file)];
      const { layers } = requireManagedConfig(locations);
      if (layers.length === 0 && !json) {
        printLine(
          `This machine has no managed config: there is no ${systemManagedConfigPath(process.platform)}.`,
        );
      }
      for (const layer of layers) {
        (json ? printJsonLine : printSummary)(describeManagedLayer(layer));
        const servers = [...configuredServers(home).values()];
        const sources = ruleCheckSources(home, { offline });
        const { warnings, notes } = await checkManagedRules(layer, servers, sources);
        notes.forEach((note) => printToStderr(note));
        warnings.forEach((warning) => printToStderr(formatConfigWarning(layer.file, warning)));
      }
    });
}

function printSummary({ file, organization, contact, sections, rules }: ManagedFileSummary): void {
  printLine(
    `${file}${organization ? `, from ${organization}` : ''}${contact ? ` (${contact})` : ''}`,
  );
  const ruleLines = rules.map(({ name, server, isSimulated, sentence }) => {
    const notes = `${server === null ? '' : `, on ${server}`}${isSimulated ? ', simulated' : ''}`;
    return `${name}${notes}: ${sentence}`;
  });
  for (const { title, lines } of [...sections, { title: 'Rules', lines: ruleLines }]) {
    if (lines.length > 0) {
      ['', title, ...lines.map((line) => `  ${line}`)].forEach((line) => printLine(line));
    }
  }
}
