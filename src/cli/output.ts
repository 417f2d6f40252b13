/** Characters that a terminal obeys, or draws as nothing: whoever chose them chose what is seen. */
const UNSEEN = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;
const FAMILIAR_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** One line of text that is safe for a terminal, with nothing in it hidden. */
export function printable(text: string): string {
  return text.replace(UNSEEN, (character) => FAMILIAR_ESCAPES[character] ?? escape(character));
}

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
  // Valid JSON has these three between its tokens only, and the other unseen ones in strings only.
  const line = rawJson.replace(/[\n\r\t]+/g, ' ');
  process.stdout.write(`${line.replace(UNSEEN, escape)}\n`);
}

function escape(character: string): string {
  return character
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');
}
