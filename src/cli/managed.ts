import type { Command } from 'commander';
import { formatWarning } from '../config/error.js';
import { describeLayer } from '../config/managed/describe.js';
import { requireManaged } from '../config/managed/managed.js';
import type { ManagedFile } from '../config/managed/outline.js';
import { managedPlaces, namedPlace, systemFile } from '../config/managed/places.js';
import { checkManagedRules } from '../rehearsal/check-rules.js';
import type { Context } from './context.js';
import { printJsonLine, printLine, printNote } from './output.js';
import { checkSources, ownServers } from './policy/catalogs.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('managed')
    .description("show what an administrator's config lays down; fails if it is unusable")
    .argument('[file]', "a draft to check, instead of this machine's")
    .option('--json', 'print one JSON object for each file')
    .option('--offline', "do not ask this machine's servers which tools they have")
    .action(async (file: string | undefined, options: { json?: boolean; offline?: boolean }) => {
      const { json, offline = file === undefined } = options;
      const places = file === undefined ? managedPlaces(process.env) : [namedPlace(file)];
      const { layers } = requireManaged(places);
      if (layers.length === 0 && !json) {
        printLine(`Nobody manages this machine: there is no ${systemFile(process.platform)}.`);
      }
      for (const layer of layers) {
        (json ? printJsonLine : printOutline)(describeLayer(layer));
        const servers = [...ownServers(home).values()];
        const { warnings, notes } = await checkManagedRules(
          layer,
          servers,
          checkSources(home, { offline }),
        );
        notes.forEach((note) => printNote(note));
        for (const warning of warnings) {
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
