import { escapeHiddenCharacters } from '../audit/hidden-characters.js';

/** A message may run over several lines, and may quote a server or a file. */
export function printError(message: string): void {
  process.stderr.write(`${message.split(/\r?\n/).map(escapeHiddenCharacters).join('\n')}\n`);
}
