/** Reads the numbers and dates of a CSV export, where `1.250` may mean 1.25 or 1250. */
import { isIPv4 } from 'node:net';
import { coerceToNumber, coerceToTime, CsvCell } from '../../policy/directory/compare.js';

export type DecimalMark = 'point' | 'comma';

/** A number with this decimal mark. The other mark, a space or `'` may group its digits in threes. */
const SPELLINGS = {
  point:
    /^([+-]?)(\d+|[1-9]\d{0,2}([,'’ \u00a0\u202f])\d{3}(?:\3\d{3})*)(?:\.(\d+))?(e[+-]?\d+)?$/i,
  comma: /^([+-]?)(\d+|[1-9]\d{0,2}([.'’ \u00a0\u202f])\d{3}(?:\3\d{3})*)(?:,(\d+))?(e[+-]?\d+)?$/i,
};
const HAS_SEPARATOR = /^[+-]?\d+[.,'’ \u00a0\u202f]\d/;
/** `−5`, `(5)` and `5-`, as typesetting, accounting and SAP write -5. */
const NEGATIVE = /^(?:−(\d.*)|\((\d.*)\)|(\d.*)-)$/;
const YEAR_FIRST = /^(\d{4})([/.])(\d\d)\2(\d\d)/;
const LOOKS_LIKE_DATE =
  /^(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?|(?:\d\d?[- ][a-z]{3,9}[- ]|[a-z]{3,9} \d\d?, )\d\d(?:\d\d)?)(?:$|[T ])/i;

const SET_DECIMAL = 'Set "decimal: comma" or "decimal: point" for this export.';
const USE_ISO = 'Export it as 2026-03-01, or with an offset as 2026-03-01T09:00:00+01:00.';

/** Infers each column's decimal mark from the cells that can be read in only one way. */
export class CsvCellReader {
  private readonly columns = new Map<string, Set<DecimalMark>>();
  private readonly marks = new Set<DecimalMark>();
  /** The columns with a cell such as `1,250`. */
  private readonly withCommas = new Set<string>();

  constructor(
    private readonly delimiter: string,
    private readonly declared: DecimalMark | undefined,
  ) {}

  learn(column: string, written: string): void {
    const text = withMinus(written);
    // An address such as 192.168.100.200 only looks like a number in groups.
    if (this.declared || !HAS_SEPARATOR.test(text) || isIPv4(text)) {
      return;
    }
    const isPoint = SPELLINGS.point.test(text);
    if (isPoint !== SPELLINGS.comma.test(text)) {
      const mark = isPoint ? 'point' : 'comma';
      this.columns.set(column, (this.columns.get(column) ?? new Set<DecimalMark>()).add(mark));
      this.marks.add(mark);
    } else if (isPoint && text.includes(',')) {
      this.withCommas.add(column);
    }
  }

  /** Returns the text itself if it is unambiguous. `place` names the cell's file and line. */
  read(column: string, text: string, place: () => string): string | CsvCell {
    const unreadable = (problem: string): CsvCell =>
      new CsvCell(text, undefined, `${place()} has a "${column}" ${problem}`);
    if (LOOKS_LIKE_DATE.test(text) && !coerceToTime(text)) {
      const time = coerceToTime(text.replace(YEAR_FIRST, '$1-$3-$4'));
      return time
        ? new CsvCell(text, time)
        : unreadable(`that is not a date or time in ISO 8601. ${USE_ISO}`);
    }
    const signed = withMinus(text);
    if (signed === text && !HAS_SEPARATOR.test(text)) {
      return text;
    }
    const [point, comma] = [parse(signed, 'point'), parse(signed, 'comma')];
    if (point === undefined && comma === undefined) {
      return text;
    }
    const mark = this.declared ?? this.markOf(column, text);
    // Without a known mark, only a plain number with one interpretation is accepted.
    const plain = point === comma || (comma === undefined && coerceToNumber(signed) !== undefined);
    const number = mark ? { point, comma }[mark] : undefined;
    if (number !== undefined || (plain && !mark)) {
      return new CsvCell(text, number ?? point);
    }
    return this.declared
      ? unreadable(
          `that does not fit "decimal: ${this.declared}". Correct the value or the setting.`,
        )
      : unreadable(`whose "." or "," may mark decimals or thousands. ${SET_DECIMAL}`);
  }

  private markOf(column: string, text: string): DecimalMark | undefined {
    const shown = this.columns.get(column);
    if (shown) {
      return shown.size === 1 ? [...shown][0] : undefined;
    }
    if (text.includes(',') || this.withCommas.has(column) || this.marks.has('comma')) {
      return undefined;
    }
    // Spreadsheets use semicolons where the comma is taken by decimals.
    return this.delimiter !== ';' || this.marks.has('point') ? 'point' : undefined;
  }
}

function withMinus(text: string): string {
  return text.replace(NEGATIVE, '-$1$2$3');
}

function parse(text: string, mark: DecimalMark): number | undefined {
  const [, sign = '', whole, , fraction = '0', exponent = ''] = SPELLINGS[mark].exec(text) ?? [];
  return whole === undefined
    ? undefined
    : coerceToNumber(`${sign}${whole.replace(/\D/g, '')}.${fraction}${exponent}`);
}
