import { escapeHiddenCharacters, escapeHiddenInJson } from '../audit/hidden-characters.js';

export function printLine(line: string): void {
  process.stdout.write(`${escapeHiddenCharacters(line)}\n`);
}

export function printLines(text: string): void {
  text.trimEnd().split('\n').forEach(printLine);
}

/** For a remark to the user, when a program may be reading stdout. */
export function printToStderr(line: string): void {
  process.stderr.write(`${escapeHiddenCharacters(line)}\n`);
}

export function printTable(header: string[], rows: string[][]): void {
  const lines = [header, ...rows].map((cells) => cells.map(escapeHiddenCharacters));
  const widths = header.map((_, column) =>
    lines.reduce((widest, cells) => Math.max(widest, cells[column]?.length ?? 0), 0),
  );
  for (const cells of lines) {
    printRow(cells, widths);
  }
}

/** One row of a table whose widths are known beforehand. A wider cell pushes the rest along. */
export function printRow(cells: string[], widths: number[]): void {
  const padded = cells.map((cell, column) =>
    escapeHiddenCharacters(cell).padEnd(widths[column] ?? 0),
  );
  process.stdout.write(`${padded.join('  ').trimEnd()}\n`);
}

export function printJsonLine(value: unknown): void {
  printJsonText(JSON.stringify(value ?? null));
}

/** Prints valid JSON on one line without parsing it, so that its numbers keep every digit. */
export function printJsonText(rawJson: string): void {
  process.stdout.write(`${escapeHiddenInJson(rawJson)}\n`);
}

/** Shortens the text of a table cell, without splitting a surrogate pair. */
export function truncateCell(text: string, limit: number): string {
  return text.length > limit ? `${text.slice(0, limit).replace(/\p{Surrogate}$/u, '')}…` : text;
}

/** A message may run over several lines, and may quote a server or a file. */
export function printError(message: string): void {
  process.stderr.write(`${message.split(/\r?\n/).map(escapeHiddenCharacters).join('\n')}\n`);
}
