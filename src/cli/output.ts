import { printable, printableJson } from '../audit/visible.js';

export function printLine(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

export function printLines(text: string): void {
  text.trimEnd().split('\n').forEach(printLine);
}

/** For the person, where stdout may be read by a program. */
export function printNote(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

export function printTable(header: string[], rows: string[][]): void {
  const lines = [header, ...rows].map((cells) => cells.map(printable));
  const widths = header.map((_, column) =>
    lines.reduce((widest, cells) => Math.max(widest, cells[column]?.length ?? 0), 0),
  );
  for (const cells of lines) {
    printRow(cells, widths);
  }
}

/** One row of a table whose widths are known beforehand. A wider cell pushes the rest along. */
export function printRow(cells: string[], widths: number[]): void {
  const padded = cells.map((cell, column) => printable(cell).padEnd(widths[column] ?? 0));
  process.stdout.write(`${padded.join('  ').trimEnd()}\n`);
}

export function printJsonLine(value: unknown): void {
  printJsonText(JSON.stringify(value ?? null));
}

/** Prints valid JSON on one line without parsing it, so that its numbers keep every digit. */
export function printJsonText(rawJson: string): void {
  process.stdout.write(`${printableJson(rawJson)}\n`);
}

/** For a cell of a table. It never ends in half a character. */
export function abridge(text: string, limit: number): string {
  return text.length > limit ? `${text.slice(0, limit).replace(/\p{Surrogate}$/u, '')}…` : text;
}
