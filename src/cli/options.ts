import { InvalidArgumentError, Option, type Command } from 'commander';
import { parseTimeOrAge } from './time.js';

/** Reads an option that may be repeated. */
export function repeatableOption(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Adds the options that pick records. They parse into the fields of an `AuditFilter`. */
export function addLogFilterOptions(command: Command): Command {
  const decision = new Option('--decision <decision>', 'only the records with this decision');
  return command
    .option('--server <name>', 'only this server')
    .option('--tool <name>', "only this tool, by the server's own name for it")
    .option('--agent <name>', 'only this agent')
    .addOption(decision.choices(['allow', 'deny']))
    .option('--simulated', 'only what a simulated rule would have refused')
    .option('--since <time>', 'from this time, or this long ago (15m, 2d)', timeParser('start'))
    .option('--until <time>', 'up to this time, or this long ago', timeParser('end'));
}

function timeParser(edge: 'start' | 'end'): (text: string) => number {
  return (text) => {
    const parsed = parseTimeOrAge(text, edge, Date.now());
    if (parsed === undefined) {
      throw new InvalidArgumentError(
        'Give a date (2026-03-01), a time (2026-03-01T14:30Z) or a duration (90s, 15m, 12h, 2d, 1w).',
      );
    }
    return parsed;
  };
}

export function parseLimitOption(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) < 1) {
    throw new InvalidArgumentError('Give a whole number, 1 or more.');
  }
  return Number(text);
}
