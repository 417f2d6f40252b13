/** Reads CSV as real systems export it, and refuses a file whose records may be misread. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pipeline } from 'node:stream/promises';
import { CsvError, parse, type Options } from 'csv-parse';
import { parse as parseAtOnce } from 'csv-parse/sync';
import { CsvCellReader, type DecimalMark } from './cells.js';
import { DirectoryFileError } from './files.js';
import type { DirectoryRow, DirectoryTable } from './table.js';

const BYTES_PER_TURN = 32 * 1024;
const DELIMITERS = [',', ';', '\t', '|'];
/** How far down the header is looked for. */
const TITLE_LINES = 50;
const TITLE_CHARACTERS = 64 * 1024;

/** Excel's line that names the delimiter, or Windows PowerShell's that names the type. */
const PREAMBLE = /^(?:"?sep=(.)"?|#TYPE [^\r\n]*)(?=[\r\n])/i;
const COMMENT = /^\s*"?(?:#|\/\/)/;
/** How an export keeps Excel from dropping the zeros of `007`. */
const TEXT_FORMULA = /^="([^"]*)"$/;

/** The ways to write "no value". Read as text, each would satisfy a test such as "is not closed". */
const NO_VALUE = new Set(['', 'NULL', 'null', '\\N', 'N/A', '#N/A']);

const FORMAT = {
  record_delimiter: ['\r\n', '\n', '\r'],
  trim: true,
  relax_column_count: true,
  skip_records_with_empty_values: true,
} satisfies Options;

export interface DirectoryCsvSource {
  readonly file: string;
  readonly decimal?: DecimalMark;
}

interface Start {
  /** The text from the header on. */
  readonly text: string;
  readonly skippedLines: number;
  readonly delimiter: string;
}

/** The header is the first line that has the `needed` columns, or else the first line. */
export async function readCsvTable(
  source: DirectoryCsvSource,
  text: string,
  needed: string[],
): Promise<DirectoryTable> {
  return readRecords(source, findHeader(source.file, text, needed));
}

/** Starts again with `hasBareQuotes` after a quote inside an unquoted cell, as in `24" Screens`. */
async function readRecords(
  source: DirectoryCsvSource,
  start: Start,
  hasBareQuotes = false,
): Promise<DirectoryTable> {
  const { file, decimal } = source;
  const fail = (message: string): Error => new DirectoryFileError(file, message);
  const { text, skippedLines, delimiter } = start;
  const rows: DirectoryRow[] = [];
  const lines: number[] = [];
  const reader = new CsvCellReader(delimiter, decimal);
  let columns: string[] | undefined;
  let fewestFields = Infinity;
  let splitNumber: { line: number; fields: number } | undefined;

  const addRecord = (written: string[], line: number): void => {
    const cells = written.map((cell) => cell.trim());
    if (!columns) {
      columns = checkHeader(file, cells);
      return;
    }
    if (cells.length < columns.length || cells.slice(columns.length).some(Boolean)) {
      const counts = `The header has ${columns.length} fields, and line ${line} has ${cells.length}.`;
      const causes =
        'Check that the file is complete, has no title above the header, and quotes each cell that contains the separator.';
      throw fail(`${counts} ${causes}`);
    }
    fewestFields = Math.min(fewestFields, cells.length);
    if (delimiter === ',' && cells.length > (splitNumber?.fields ?? columns.length)) {
      splitNumber = hasSplitNumber(cells) ? { line, fields: cells.length } : splitNumber;
    }
    columns.forEach((name, index) => reader.learn(name, cells[index] ?? ''));
    rows.push(toRow(columns, cells));
    lines.push(line);
  };

  const misplacedQuote = (line: number): Error =>
    fail(`A quote is misplaced or not closed by line ${skippedLines + line}.`);
  const wellQuoted = wellQuotedRecord(delimiter);
  const parser = parse({
    ...FORMAT,
    delimiter,
    relax_quotes: hasBareQuotes,
    raw: hasBareQuotes,
    on_record: (parsed, { lines: line, raw = '' }) => {
      // `relax_quotes` would also let a quote that is never closed swallow the lines after it.
      if (raw.includes('"') && !wellQuoted.test(raw)) {
        throw misplacedQuote(line);
      }
      // With `raw`, the library wraps the cells, and its types do not say so.
      const cells = hasBareQuotes ? (parsed as unknown as { record: string[] }).record : parsed;
      addRecord(cells, skippedLines + line);
      return null;
    },
  });
  try {
    await pipeline(inChunks(Buffer.from(text)), parser.resume());
  } catch (error) {
    if (error instanceof CsvError && error.code === 'INVALID_OPENING_QUOTE' && !hasBareQuotes) {
      return readRecords(source, start, true);
    }
    throw error instanceof CsvError ? misplacedQuote(parser.info.lines) : error;
  }
  if (splitNumber && splitNumber.fields > fewestFields) {
    const problem = 'has more fields than others, and may have a number with a comma in it';
    throw fail(`Line ${splitNumber.line} ${problem}. Put that number in quotes.`);
  }

  let lineOf: Map<DirectoryRow, number | undefined> | undefined;
  return {
    file,
    rows,
    columns: columns ?? [],
    placeOf: (index) => `Line ${lines[index] ?? 0}`,
    readCell: (row, column, cell) =>
      reader.read(column, cell, () => {
        lineOf ??= new Map(rows.map((each, index) => [each, lines[index]]));
        return `${file}: Line ${lineOf.get(row) ?? 0}`;
      }),
  };
}

function findHeader(file: string, whole: string, needed: readonly string[]): Start {
  const [preamble = '', declared] = PREAMBLE.exec(whole) ?? [];
  const text = whole.slice(preamble.length);
  const lines = text.slice(0, TITLE_CHARACTERS).split(/(?<=\n|\r(?!\n))/, TITLE_LINES);
  const isHeader = (line: string): boolean => {
    const cells = cellsOf(line, declared ?? delimiterOf(line));
    return cells.length > 0 && needed.every((name) => cells.includes(name));
  };
  // A header may start with a column named "#", so a comment is only the second choice.
  const choices = [(line: string) => !COMMENT.test(line) && isHeader(line), isHeader];
  const index = choices.map((choice) => lines.findIndex(choice)).find((found) => found >= 0);
  const above = lines.slice(0, index ?? 0);
  const rest = text.slice(above.join('').length);
  const delimiter = declared ?? delimiterOf(rest);

  // A file that was sorted together with its header has records above it, which must not be lost.
  const columns = cellsOf(lines[above.length] ?? '', delimiter);
  const record = above.findIndex((line) => {
    const cells = cellsOf(line, delimiter);
    const isTitle = columns.length > 1 && cells.filter(Boolean).length <= 1;
    const isComment = COMMENT.test(line) && !/^\s*"?#\w/.test(line);
    const isLabelled = cells[0]?.endsWith(':') === true;
    return cells.length >= columns.length && !isTitle && !isComment && !isLabelled;
  });
  if (record >= 0) {
    const problem = `Line ${record + 1} looks like a record, and the header is on line ${above.length + 1}.`;
    throw new DirectoryFileError(
      file,
      `${problem} Move it below the header, or start it with "# ".`,
    );
  }
  return { text: rest, skippedLines: above.length, delimiter };
}

/** Empty if the line is not a complete record. */
function cellsOf(line: string, delimiter: string): string[] {
  const hasBareQuotes = wellQuotedRecord(delimiter).test(line);
  try {
    const [cells = []] = parseAtOnce(line, { ...FORMAT, delimiter, relax_quotes: hasBareQuotes });
    return cells.map((cell) => cell.trim());
  } catch {
    return [];
  }
}

/** Matches a record in which each cell that starts with a quote also ends with one. */
function wellQuotedRecord(delimiter: string): RegExp {
  const mark = `\\u${delimiter.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const space = `[^\\S${mark}]*`;
  const cell = `${space}(?:"[^"]*(?:""[^"]*)*"${space}|[^"\\s${mark}][^${mark}]*)?`;
  return new RegExp(`^${cell}(?:${mark}${cell})*$`);
}

/** An unquoted `250,000` makes two cells, and would pass for 250 if the last column is empty. */
function hasSplitNumber(cells: readonly string[]): boolean {
  return cells.some(
    (cell, index) => /^[+-]?\d+$/.test(cell) && /^\d+(\.\d+)?$/.test(cells[index + 1] ?? ''),
  );
}

async function* inChunks(bytes: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < bytes.length; start += BYTES_PER_TURN) {
    yield bytes.subarray(start, start + BYTES_PER_TURN);
    await nextTurn();
  }
}

/** The delimiter that occurs most often in the header, outside quotes. */
function delimiterOf(text: string): string {
  const header = (/\S[^\r\n]*/.exec(text)?.[0] ?? '').replace(/"[^"]*"/g, '');
  const count = (delimiter: string): number => header.split(delimiter).length;
  return DELIMITERS.reduce((best, other) => (count(other) > count(best) ? other : best));
}

function checkHeader(file: string, cells: string[]): string[] {
  const repeat = cells.findIndex((name, index) => name !== '' && cells.indexOf(name) < index);
  if (repeat >= 0) {
    const problem = `Column ${repeat + 1} has the name of an earlier one. Rename it.`;
    throw new DirectoryFileError(file, problem);
  }
  return cells;
}

function toRow(columns: readonly string[], cells: readonly string[]): DirectoryRow {
  return Object.fromEntries(
    columns.map((name, index) => {
      const cell = (cells[index] ?? '').replace(TEXT_FORMULA, '$1');
      return [name, NO_VALUE.has(cell) ? null : cell];
    }),
  );
}
