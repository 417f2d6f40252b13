import { setImmediate as nextTurn } from 'node:timers/promises';
import { pipeline } from 'node:stream/promises';
import { CsvError, parse } from 'csv-parse';
import { ExportError } from './export-error.js';
import type { Row, Table } from './table.js';

const BYTES_PER_TURN = 32 * 1024;
const DELIMITERS = [',', ';', '\t', '|'];

/** Excel's line that names the delimiter, or Windows PowerShell's that names the type. */
const PREAMBLE = /^(?:"?sep=(.)"?|#TYPE [^\r\n]*)(?=[\r\n])/i;

/** How databases and spreadsheets write "no value". As text, each would differ from "closed". */
const NO_VALUE = new Set(['', 'NULL', 'null', '\\N', 'N/A', '#N/A']);

export async function readCsv(file: string, whole: string): Promise<Table> {
  const [preamble = '', named] = PREAMBLE.exec(whole) ?? [];
  const text = whole.slice(preamble.length);
  const rows: Row[] = [];
  const lines: number[] = [];
  let columns: string[] | undefined;

  const take = (written: string[], line: number): void => {
    const cells = written.map((cell) => cell.trim());
    if (!columns) {
      columns = checkHeader(file, cells);
    } else if (cells.length < columns.length || cells.slice(columns.length).some(Boolean)) {
      const counts = `The header has ${columns.length} fields, and line ${line} has ${cells.length}.`;
      throw new ExportError(file, `${counts} The file may be cut short, or start with a title.`);
    } else {
      rows.push(toRow(columns, cells));
      lines.push(line);
    }
  };

  const parser = parse({
    delimiter: named ?? delimiterOf(text),
    record_delimiter: ['\r\n', '\n', '\r'],
    trim: true,
    relax_column_count: true,
    skip_records_with_empty_values: true,
    on_record: (cells, { lines: line }) => {
      take(cells, line);
      return null;
    },
  });
  await pipeline(inChunks(Buffer.from(text)), parser.resume()).catch((error: unknown) => {
    throw error instanceof CsvError
      ? new ExportError(file, `A quote is misplaced or not closed by line ${parser.info.lines}.`)
      : error;
  });
  return { rows, columns: columns ?? [], placeOf: (index) => `Line ${lines[index] ?? 0}` };
}

async function* inChunks(bytes: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < bytes.length; start += BYTES_PER_TURN) {
    yield bytes.subarray(start, start + BYTES_PER_TURN);
    await nextTurn();
  }
}

/** The one that the header has most of, outside quotes. */
function delimiterOf(text: string): string {
  const header = (/\S[^\r\n]*/.exec(text)?.[0] ?? '').replace(/"[^"]*"/g, '');
  const count = (delimiter: string): number => header.split(delimiter).length;
  return DELIMITERS.reduce((best, other) => (count(other) > count(best) ? other : best));
}

function checkHeader(file: string, cells: string[]): string[] {
  const repeat = cells.findIndex((name, index) => name !== '' && cells.indexOf(name) < index);
  if (repeat >= 0) {
    throw new ExportError(file, `Column ${repeat + 1} has the name of an earlier one. Rename it.`);
  }
  return cells;
}

function toRow(columns: readonly string[], cells: readonly string[]): Row {
  return Object.fromEntries(
    columns.map((name, index) => [name, NO_VALUE.has(cells[index] ?? '') ? null : cells[index]]),
  );
}
