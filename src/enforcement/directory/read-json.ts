import { isMapping } from '../../policy/syntax/shapes.js';
import { DirectoryFileError } from './error.js';
import { forEachInBatches } from './in-turns.js';
import { valueInRow, type DirectoryRow, type DirectoryTable } from './table.js';

/** `records` is the key that holds the list. It may be left out if there is only one list. */
export function readJsonTable(file: string, text: string, records?: string): DirectoryTable {
  const list = listIn(parseJson(file, text, 1), records);
  if (!Array.isArray(list)) {
    const advice = 'Name the key that holds it with "records".';
    throw new DirectoryFileError(file, `No list of records was found. ${advice}`);
  }
  const placeOf = (index: number): string => `Record ${index + 1}`;
  return { rows: list.map((item, index) => asRow(file, item, () => placeOf(index))), placeOf };
}

export async function readJsonLinesTable(file: string, text: string): Promise<DirectoryTable> {
  const rows: DirectoryRow[] = [];
  const lines: number[] = [];
  await forEachInBatches(text.split(/\r?\n|\r/), (line, index) => {
    if (line.trim() !== '') {
      rows.push(asRow(file, parseJson(file, line, index + 1), () => `Line ${index + 1}`));
      lines.push(index + 1);
    }
  });
  return { rows, placeOf: (index) => `Line ${lines[index] ?? 0}` };
}

function listIn(document: unknown, records: string | undefined): unknown {
  if (!isMapping(document)) {
    return document;
  }
  if (records !== undefined) {
    return valueInRow(document, records);
  }
  const lists = Object.values(document).filter((value) => Array.isArray(value));
  return lists.length === 1 ? lists[0] : undefined;
}

/** The parser's own message quotes the text. */
function parseJson(file: string, text: string, firstLine: number): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const line = firstLine + text.slice(0, Number(position ?? 0)).split('\n').length - 1;
    const place = position === undefined && text.includes('\n') ? '' : ` at line ${line}`;
    throw new DirectoryFileError(
      file,
      `This is not valid JSON${place}. The file may be cut short, or have a comment or a trailing comma.`,
    );
  }
}

function asRow(file: string, item: unknown, place: () => string): DirectoryRow {
  if (!isMapping(item)) {
    throw new DirectoryFileError(file, `${place()} is not an object.`);
  }
  return item;
}
