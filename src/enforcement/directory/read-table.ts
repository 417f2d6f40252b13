/** Decodes an export, and parses it as CSV, JSON or JSON Lines according to its extension. */
import { detectEncoding } from '../../config/encoding.js';
import { isMapping } from '../../policy/syntax/shapes.js';
import { DirectoryFileError } from './files.js';
import { readCsvTable, type DirectoryCsvSource } from './read-csv.js';
import { forEachInBatches, valueInRow, type DirectoryRow, type DirectoryTable } from './table.js';

export interface DirectoryTableSource extends DirectoryCsvSource {
  readonly records?: string;
  readonly encoding?: string;
  readonly may_be_empty?: boolean;
}

/** Refuses an empty export: a job that is running or has failed must not empty a group. */
export async function readDirectoryTable(
  source: DirectoryTableSource,
  bytes: Buffer,
  needed: string[] = [],
): Promise<DirectoryTable> {
  const text = decode(source, bytes);
  if (!/\S/.test(text)) {
    throw new DirectoryFileError(source.file, 'The file is empty.');
  }
  const isCsv = /\.[ct]sv$/i.test(source.file);
  const readJsonFormat = /\.json$/i.test(source.file) ? readJson : readJsonLines;
  const table = await (isCsv ? readCsvTable(source, text, needed) : readJsonFormat(source, text));
  if (table.rows.length === 0 && !source.may_be_empty) {
    const advice = 'If an empty export is expected, set "may_be_empty: true".';
    throw new DirectoryFileError(source.file, `The export has no records. ${advice}`);
  }
  return table;
}

function decode({ file, encoding: declared }: DirectoryTableSource, bytes: Buffer): string {
  const isMarked = /^(efbbbf|fffe|feff)/.test(bytes.toString('hex', 0, 3));
  const encoding = declared === undefined || isMarked ? detectEncoding(bytes) : declared;
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Unless it streams, Node 20 reads windows-1252 as Latin-1.
    const text = decoder.decode(bytes, { stream: encoding === declared }) + decoder.decode();
    if (!text.includes('\0')) {
      return text.replace(/^\uFEFF+/, '');
    }
  } catch {
    // The error is reported below, with advice.
  }
  const advice = 'Export it as UTF-8, or name its code page, as in "encoding: windows-1252".';
  throw new DirectoryFileError(file, `This is not text in ${encoding.toUpperCase()}. ${advice}`);
}

/** `records` is the key that holds the list. It may be left out if there is only one list. */
function readJson({ file, records }: DirectoryTableSource, text: string): DirectoryTable {
  const list = listIn(parseJson(file, text, 1), records);
  if (!Array.isArray(list)) {
    const advice = 'Name the key that holds it with "records".';
    throw new DirectoryFileError(file, `No list of records was found. ${advice}`);
  }
  const placeOf = (index: number): string => `Record ${index + 1}`;
  const rows = list.map((item, index) => asRow(file, item, () => placeOf(index)));
  return { file, rows, placeOf };
}

async function readJsonLines({ file }: { file: string }, text: string): Promise<DirectoryTable> {
  const rows: DirectoryRow[] = [];
  const lines: number[] = [];
  await forEachInBatches(text.split(/\r?\n|\r/), (line, index) => {
    if (line.trim() !== '') {
      rows.push(asRow(file, parseJson(file, line, index + 1), () => `Line ${index + 1}`));
      lines.push(index + 1);
    }
  });
  return { file, rows, placeOf: (index) => `Line ${lines[index] ?? 0}` };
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

/** Replaces the message of `JSON.parse`, which quotes the text. */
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
