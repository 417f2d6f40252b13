/** Reads a text as a terminal shows it, so that a colour code inside a secret does not hide it. */
import { sortSpans, type TextSpan } from './spans.js';

/** The escape character, as it is and as JSON, source code, a URL and `cat -v` write it. */
const ESCAPE = String.raw`\x1b|\\{1,4}(?:u001[bB]|u\{1[bB]\}|x1[bB]|0?33|[eE])|%1[bB]|\^\[`;
const PARAMETERS = String.raw`(?:[\d;:?]|%3[bB]){0,40}[A-Za-z]`;
/** A control sequence of ECMA-48, or the choice of a character set that `tput sgr0` prints. */
const CODE = String.raw`(?:${ESCAPE})(?:(?:\[|%5[bB])${PARAMETERS}|\(B)|\x9b${PARAMETERS}`;
/** Matches only the last backslash of a code, which is much quicker on a long run of backslashes. */
const ANY_CODE = new RegExp(CODE.replace(String.raw`\\{1,4}`, String.raw`\\`));
const CODES = new RegExp(`(?:${CODE}){1,64}`, 'y');
const STARTS_CODE = Uint8Array.from({ length: 256 }, (_, code) =>
  Number('\x1b\x9b\\%^'.includes(String.fromCharCode(code))),
);
const ESCAPE_CHARACTER = 0x1b;
const LEFT_BRACKET = 0x5b;

/**
 * Searches the text both with and without its terminal codes, since a code may split a secret, or may
 * be all that separates it from the previous word. A text with no codes is searched once.
 */
export function findSpansIgnoringTerminalCodes(
  text: string,
  spansIn: (view: string, isPlain: boolean) => TextSpan[],
): TextSpan[] {
  const plain = withoutTerminalCodes(text);
  return plain === text
    ? spansIn(text, true)
    : spansIn(text, false).concat(locate(text, spansIn(plain, true)));
}

export function hasTerminalCodes(text: string): boolean {
  return ANY_CODE.test(text);
}

export function withoutTerminalCodes(text: string): string {
  if (!hasTerminalCodes(text)) {
    return text;
  }
  const isWide = /[^\0-\xff]/.test(text);
  const units = isWide ? new Uint16Array(text.length) : new Uint8Array(text.length);
  let length = 0;
  for (let index = afterCodes(text, 0); index < text.length; index = afterCodes(text, index + 1)) {
    units[length] = text.charCodeAt(index);
    length += 1;
  }
  const bytes = Buffer.from(units.buffer, 0, length * units.BYTES_PER_ELEMENT);
  return bytes.toString(isWide ? 'utf16le' : 'latin1');
}

/** Moves spans of the plain text to where they are in the original. */
function locate(text: string, spans: TextSpan[]): TextSpan[] {
  let plain = 0;
  let original = afterCodes(text, 0);
  const advanceTo = (target: number): number => {
    for (; plain < target; plain += 1) {
      original = afterCodes(text, original + 1);
    }
    return original;
  };
  let previous: TextSpan | undefined;
  for (const span of sortSpans(spans)) {
    span.start = previous && span.start <= plain ? previous.start : advanceTo(span.start);
    span.end = advanceTo(span.end - 1) + 1;
    previous = span;
  }
  return spans;
}

/** The first index from `start` on that is not part of a code. */
function afterCodes(text: string, start: number): number {
  let index = start;
  while (index < text.length && STARTS_CODE[text.charCodeAt(index) & 0xff] === 1) {
    const end = endOfCode(text, index);
    if (end === index) {
      break;
    }
    index = end;
  }
  return index;
}

/** Most candidates are settled without the pattern, which costs too much to try at each backslash. */
function endOfCode(text: string, start: number): number {
  if (text.charCodeAt(start) === ESCAPE_CHARACTER && text.charCodeAt(start + 1) === LEFT_BRACKET) {
    let index = start + 2;
    while (text.charCodeAt(index) >= 0x30 && text.charCodeAt(index) <= 0x3f) {
      index += 1;
    }
    const letter = text.charCodeAt(index) | 0x20;
    return letter >= 0x61 && letter <= 0x7a ? index + 1 : start;
  }
  CODES.lastIndex = start;
  return mayStartCode(text, start) && CODES.test(text) ? CODES.lastIndex : start;
}

function mayStartCode(text: string, start: number): boolean {
  const second = text[start + 1];
  switch (text[start]) {
    case '\\':
      return text[start - 1] !== '\\' && second !== 'n' && second !== '"';
    case '%':
      return second === '1';
    case '\x1b':
      return second === '(';
    default:
      return second !== text[start];
  }
}
