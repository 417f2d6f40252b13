import type { Command } from 'commander';
import { formatWarning } from '../config/error.js';
import { describeLayer } from '../config/managed/describe.js';
import { requireManaged } from '../config/managed/managed.js';
import type { ManagedFile } from '../config/managed/outline.js';
import { managedPlaces, namedPlace, systemFile } from '../config/managed/places.js';
import { printJsonLine, printLine, printNote } from './output.js';

export function register(program: Command): void {
  program
    .command('managed')
    .description("show what an administrator's config lays down; fails if it is unusable")
    .argument('[file]', "a draft to check, instead of this machine's")
    .option('--json', 'print one JSON object for each file')
    .action((file: string | undefined, { json }: { json?: boolean }) => {
      const places = file === undefined ? managedPlaces(process.env) : [namedPlace(file)];
      const { layers } = requireManaged(places);
      if (layers.length === 0 && !json) {
        printLine(`Nobody manages this machine: there is no ${systemFile(process.platform)}.`);
      }
      for (const layer of layers) {
        (json ? printJsonLine : printOutline)(describeLayer(layer));
        for (const warning of layer.warnings) {
          printNote(formatWarning(layer.file, warning));
        }
      }
    });
}

function printOutline({ file, organization, contact, sections, rules }: ManagedFile): void {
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
