/**
 * Finds private keys in PEM, OpenSSH and PGP form, whatever stands between their lines: line
 * numbers, a search's or a log's prefixes, quotes, escapes. After a BEGIN line the text is read as
 * words of base64, and the words that look random are the key. Each character is read once.
 */
import type { TextSpan } from './spans.js';

const SPACE = '(?: |\\+|%20)';
const HEADER = new RegExp(
  `----[- ]BEGIN${SPACE}(?:[A-Z\\d]{1,12}${SPACE}){0,3}PRIVATE${SPACE}KEY(?:${SPACE}BLOCK)?[- ]----`,
  'g',
);
/** The END line, or the BEGIN line of whatever comes next. */
const BOUNDARY = /----[- ](?:BEGIN|END(?: [A-Z\d ]{0,40}-{4,5})?)/y;
const BLANK = String.raw`(?:\s|\\{1,4}[nr]){1,80}`;
/** What may be masked along with a key's lines: white space, and the header fields of RFC 1421 and 4880. */
const PART_OF_KEY = new RegExp(
  String.raw`(?:${BLANK}(?:Proc-Type|DEK-Info|Version|Comment): [\w ,.:/()@-]{1,100}(?=[\r\n\\])){0,4}(?:${BLANK})?`,
  'y',
);
/** How the first line starts in DER with a version number, in OpenSSH's format and in a PGP secret-key packet. */
const FIRST_LINE =
  /^.{0,2}(?:MI[IJ]...IBA|MI[GH].AgE[AB]|M[C-H].CAQ[AE]|b3BlbnNzaC1r|(?:lQ|xc)..B|(?:l[FHI]|x[VXY]).E)/;
/** Manuals show the start of an RSA or OpenSSH key, which holds nothing secret, and then an ellipsis. */
const EXAMPLE = /(?:MII|b3Bl)[\w+/]{0,70}(?:[\s"',+]|\\{1,4}[nr]){0,40}(?:\.\.\.|…)/y;

/** Matches a word, a number or a path, which base64 seldom looks like. */
const NAME = /^(?:[A-Z]?[a-z/]+|\d+)$/;

/** How many characters of other text may stand between two lines of a key. */
const MAX_GAP = 1024;
/** A random word of this length is a line of the key wherever it stands. No key is shorter. */
const FULL_LINE = 40;
/** A shorter word looks random too often by chance. */
const SHORT_LINE = 16;
/** A placeholder repeats a letter, as in `XXXXXXXX`. A key does that only with zero bytes. */
const MAX_REPEATS = 7;

const UPPER = 1;
const LOWER = 2;
/** Includes `+`, which is as unlikely as a digit in a name or a path. */
const DIGIT = 3;
const SLASH = 4;
const PADDING = 5;
const CLASSES = Uint8Array.from(
  { length: 128 },
  (_, code) =>
    [/[A-Z]/, /[a-z]/, /[\d+]/, /\//, /=/].findIndex((members) =>
      members.test(String.fromCharCode(code)),
    ) + 1,
);

/** What is known of the key whose lines are being read. */
class OpenKey {
  /** The characters of key material so far, and those of the latest line. */
  length = 0;
  width = 0;
  /** The other characters and words since that line. */
  gap = 0;
  words = 0;
  /** The number of words between the last two lines. As many will stand before the next one. */
  wordsBetweenLines = 0;
  /** Whether words with letters have come since the BEGIN line, as they do when code only mentions it. */
  hasProse = false;
  isCertain = false;
}

/** A run of base64, in which `/`, `+` and `=` may be escaped. */
class Word {
  start = 0;
  end = 0;
  /** Without the escapes. */
  length = 0;
  isPadded = false;
  private upper = 0;
  private lower = 0;
  private digits = 0;
  private slashes = 0;
  private isRepetitive = false;

  get hasLetters(): boolean {
    return this.upper + this.lower > 0;
  }

  /** Base64 of random bytes is two fifths capitals. Names, paths and hexadecimal hashes have few or none. */
  get looksRandom(): boolean {
    const { length, upper, lower, digits, slashes } = this;
    return (
      Math.min(upper, lower) * 10 >= length &&
      (upper + digits) * 4 >= length &&
      slashes * 4 <= length &&
      !this.isRepetitive
    );
  }

  /** Whether it could be an absolute path that is written in mixed case to look random. */
  mayBePath(text: string): boolean {
    return this.digits === 0 && text[this.start] === '/';
  }

  read(text: string, start: number): void {
    let index = start;
    let length = 0;
    let upper = 0;
    let lower = 0;
    let digits = 0;
    let slashes = 0;
    let previous = 0;
    let repeats = 0;
    let isRepetitive = false;
    let isPadded = false;
    while (index < text.length) {
      let code = text.charCodeAt(index);
      let next = index + 1;
      if (code === 0x5c || code === 0x25) {
        next = endOfEscape(text, index);
        code = symbolOfEscape(text, index, next);
      }
      const kind = code < 128 ? CLASSES[code] : 0;
      if (!kind || (isPadded && kind !== PADDING)) {
        break;
      }
      // A PGP checksum starts with `=`, which may follow a diff's `+` or a comment's `//`.
      isPadded = kind === PADDING && (length > 2 || upper + lower > 0);
      upper += kind === UPPER ? 1 : 0;
      lower += kind === LOWER ? 1 : 0;
      digits += kind === DIGIT ? 1 : 0;
      slashes += kind === SLASH ? 1 : 0;
      repeats = code === previous && code !== 0x41 ? repeats + 1 : 0;
      isRepetitive ||= repeats >= MAX_REPEATS;
      previous = code;
      length += 1;
      index = next;
    }
    this.start = start;
    this.end = index;
    this.length = length;
    this.upper = upper;
    this.lower = lower;
    this.digits = digits;
    this.slashes = slashes;
    this.isPadded = isPadded;
    this.isRepetitive = isRepetitive;
  }
}

/** One object serves for all words, since a text may hold millions. */
const word = new Word();

/** Reads texts that follow each other, such as a server's lines or a message's strings, since a key may span them. */
export class PrivateKeyScanner {
  /** Whether the texts so far hold a key. A random word that only follows a mention of a BEGIN line is masked, but is no key. */
  hasFoundKey = false;
  private key: OpenKey | undefined;
  /** The BEGIN line or the span in this text to which the key's next part may be joined. */
  private last: TextSpan | undefined;
  private spans: TextSpan[] = [];

  /**
   * With `isNarrow` it reports only words that cannot be a command or a path. Otherwise it also
   * reports any last line, and joins an undecorated key with its BEGIN and END lines into one span.
   */
  constructor(private readonly isNarrow = false) {}

  /** For text that was left out unread, and may have held a BEGIN line. */
  skipUnread(): void {
    this.key ??= new OpenKey();
    this.key.gap = 0;
  }

  /** The parts of the next text to mask, in order. */
  scan(text: string): TextSpan[] {
    if (!this.key && !text.includes('BEGIN')) {
      return [];
    }
    this.spans = [];
    this.last = undefined;
    let index = this.key ? this.readKey(this.key, text, 0) : 0;
    while (index < text.length) {
      HEADER.lastIndex = index;
      if (!HEADER.test(text)) {
        break;
      }
      const end = HEADER.lastIndex;
      this.last = { start: text.lastIndexOf('BEGIN', end - 10) - 5, end };
      this.key = new OpenKey();
      index = this.readKey(this.key, text, end);
    }
    return this.spans;
  }

  /** Reads until the key or the text ends, and returns where that is. */
  private readKey(key: OpenKey, text: string, start: number): number {
    let index = start;
    while (index < text.length && key.gap <= MAX_GAP) {
      const code = text.charCodeAt(index);
      let next = index + 1;
      let isWord = code < 128 && CLASSES[code] !== 0;
      if (code === 0x5c || code === 0x25) {
        next = endOfEscape(text, index);
        isWord = symbolOfEscape(text, index, next) !== 0;
      } else if (code === 0x2d && isBoundary(text, index)) {
        return this.close(key, text, index);
      }
      key.gap += isWord ? 0 : next - index;
      if (isWord) {
        word.read(text, index);
        next = word.end;
        this.takeWord(key, text);
      }
      index = next;
    }
    if (key.gap > MAX_GAP) {
      this.key = undefined;
    }
    return index;
  }

  private takeWord(key: OpenKey, text: string): void {
    // The `+` that joins two strings may stand within a line of the key, as well as between two.
    if (word.length === 1 && text[word.start] === '+') {
      key.gap += 1;
      return;
    }
    const isInPlace = key.length > 0 && key.words === key.wordsBetweenLines;
    if (key.length === 0 ? isFirstLine(key, text) : isNextLine(key, isInPlace)) {
      key.isCertain ||=
        key.length === 0
          ? !key.hasProse || startsKey(text)
          : isInPlace && word.length === key.width;
      key.length += word.length;
      key.width = word.length;
      key.wordsBetweenLines = key.words;
      key.words = 0;
      key.gap = 0;
      this.hasFoundKey ||= key.isCertain && key.length >= FULL_LINE;
      this.report(text);
      return;
    }
    if (key.length > 0 && isLastLine(text, isInPlace)) {
      this.report(text);
    }
    key.words += 1;
    key.gap += word.end - word.start;
    // A string may be cut a few characters into the key.
    key.hasProse ||=
      word.hasLetters && !(key.words === 1 && word.length < SHORT_LINE && startsKey(text));
  }

  private report(text: string): void {
    const { start, end } = word;
    if (this.isNarrow) {
      const isData = word.looksRandom && word.length >= SHORT_LINE && !word.mayBePath(text);
      if (isData || (word.isPadded && endsLine(text, end))) {
        this.spans.push({ start, end });
      }
    } else if (!this.join(text, start, end)) {
      this.last = { start, end };
      this.spans.push(this.last);
    }
  }

  /** Extends the last span over what follows, unless that would hide other text. */
  private join(text: string, start: number, end: number): boolean {
    const { last, spans } = this;
    if (!last || this.isNarrow) {
      return false;
    }
    PART_OF_KEY.lastIndex = last.end;
    if (!PART_OF_KEY.test(text) || PART_OF_KEY.lastIndex !== start) {
      return false;
    }
    last.end = end;
    if (spans.at(-1) !== last) {
      spans.push(last);
    }
    return true;
  }

  private close(key: OpenKey, text: string, index: number): number {
    this.key = undefined;
    if (key.length > 0 && text[index + 5] === 'E') {
      this.hasFoundKey ||= key.length >= FULL_LINE && key.words <= 2 * key.wordsBetweenLines + 2;
      this.join(text, index, BOUNDARY.lastIndex);
    }
    return index;
  }
}

function isBoundary(text: string, index: number): boolean {
  const initial = text[index + 5];
  BOUNDARY.lastIndex = index;
  return (initial === 'B' || initial === 'E') && BOUNDARY.test(text);
}

function isFirstLine(key: OpenKey, text: string): boolean {
  if (word.length < SHORT_LINE || !word.looksRandom) {
    return false;
  }
  EXAMPLE.lastIndex = word.start;
  return (word.length >= FULL_LINE || !key.hasProse || startsKey(text)) && !EXAMPLE.test(text);
}

function startsKey(text: string): boolean {
  return FIRST_LINE.test(text.slice(word.start, word.start + SHORT_LINE));
}

function isNextLine(key: OpenKey, isInPlace: boolean): boolean {
  return isInPlace
    ? word.length === key.width || (word.length >= SHORT_LINE && word.looksRandom)
    : word.length >= FULL_LINE && word.looksRandom;
}

/** A last line may be too short to look random. It then stands where a line is due, or ends as base64 does. */
function isLastLine(text: string, isInPlace: boolean): boolean {
  if (word.length < 4) {
    return false;
  }
  const isChecksum = word.length <= 7 && text[word.end - 5] === '=';
  return (
    ((isInPlace || isChecksum) && endsLine(text, word.end)) ||
    (isInPlace && word.length % 4 === 0 && !NAME.test(text.slice(word.start, word.end))) ||
    (word.looksRandom && (word.isPadded || word.length >= SHORT_LINE))
  );
}

/** Whether nothing follows that would make the word before `index` a command, a name or part of a sentence. */
function endsLine(text: string, index: number): boolean {
  return !/^(?:[\w/:.]|-(?!----)| (?!----|[\s"'\\]|$))/.test(text.slice(index, index + 6));
}

/** The end of an escape such as `\n`, `\\/`, `\u002B` or `%0A`, whose letters belong to no word. */
function endOfEscape(text: string, start: number): number {
  if (text[start] === '%') {
    return isHex(text, start + 1) && isHex(text, start + 2) ? start + 3 : start + 1;
  }
  let index = start + 1;
  while (text[index] === '\\') {
    index += 1;
  }
  const letter = text[index];
  if (letter === 'u' && text.startsWith('00', index + 1)) {
    return index + 5;
  }
  return letter === 'n' || letter === 'r' || letter === 't' || letter === '/' ? index + 1 : index;
}

/** The character code of the `+`, `/` or `=` that an escape stands for, or 0. */
function symbolOfEscape(text: string, start: number, end: number): number {
  if (text[end - 1] === '/') {
    return 0x2f;
  }
  if (end - start < 3 || !isHex(text, end - 1)) {
    return 0;
  }
  const high = text[end - 2];
  const low = text.charCodeAt(end - 1) | 0x20;
  if (high === '2' && (low === 0x62 || low === 0x66)) {
    return low === 0x62 ? 0x2b : 0x2f;
  }
  return high === '3' && low === 0x64 ? 0x3d : 0;
}

function isHex(text: string, index: number): boolean {
  const code = text.charCodeAt(index);
  return (code >= 0x30 && code <= 0x39) || ((code | 0x20) >= 0x61 && (code | 0x20) <= 0x66);
}
