/** Decodes a file in the encoding that an editor saved it in, and encodes it back the same way. */
import { ConfigError } from './error.js';

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

export interface TextFileEncoding {
  readonly encoding: Encoding;
  readonly hasByteOrderMark: boolean;
  readonly lineEnding: string;
}

export interface DecodedText {
  /** With no byte-order mark, and with `\n` at the ends of lines. */
  readonly text: string;
  readonly format: TextFileEncoding;
}

const BYTE_ORDER_MARK = '\uFEFF';
const REPLACEMENT = '\uFFFD';
const LINE_ENDING = /\r*\n|\r/;
const SAVE_AS_UTF8 = 'Save the file as UTF-8.';

export function decodeConfigText(file: string, bytes: Buffer): DecodedText {
  if (isUtf32(bytes)) {
    throw configErrorAfterText(file, '', `The file is in UTF-32. ${SAVE_AS_UTF8}`);
  }
  const encoding = detectEncoding(bytes);
  const raw = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  if (!toBytes(raw, encoding).equals(bytes)) {
    const cause =
      encoding === 'utf-8'
        ? 'This is not valid UTF-8: the file may be in a legacy code page, such as Windows-1252.'
        : `This is not valid ${encoding.toUpperCase()}: the file may be cut short or mix encodings.`;
    throw configErrorAfterText(
      file,
      raw.slice(0, raw.indexOf(REPLACEMENT)),
      `${cause} ${SAVE_AS_UTF8}`,
    );
  }
  const control = raw.search(/[^\t\r\n -\uffff]/);
  if (control >= 0) {
    const cause = 'There is a control character here: the file may be binary or mix encodings.';
    throw configErrorAfterText(file, raw.slice(0, control), `${cause} ${SAVE_AS_UTF8}`);
  }
  const format = {
    encoding,
    hasByteOrderMark: raw.startsWith(BYTE_ORDER_MARK),
    lineEnding: LINE_ENDING.exec(raw)?.[0] ?? '\n',
  };
  return { text: toLines(raw).join('\n'), format };
}

export function encodeConfigText({ text, format }: DecodedText): Buffer {
  const mark = format.hasByteOrderMark ? BYTE_ORDER_MARK : '';
  return toBytes(mark + text.replaceAll('\n', format.lineEnding), format.encoding);
}

/** Detects UTF-16 by its byte-order mark or by a zero byte, as in section 5.2 of YAML 1.2. */
export function detectEncoding([first, second]: Buffer): Encoding {
  if ((first === 0xfe && second === 0xff) || first === 0) {
    return 'utf-16be';
  }
  return (first === 0xff && second === 0xfe) || second === 0 ? 'utf-16le' : 'utf-8';
}

function isUtf32(bytes: Buffer): boolean {
  return /^(fffe0000|0000feff|(?!00)..000000|000000(?!00)..)$/.test(bytes.toString('hex', 0, 4));
}

function toBytes(text: string, encoding: Encoding): Buffer {
  const bytes = Buffer.from(text, encoding === 'utf-8' ? 'utf8' : 'utf16le');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

function toLines(raw: string): string[] {
  return raw.replace(/^\uFEFF+/, '').split(LINE_ENDING);
}

/** An error at the place where the text `before` ends. */
export function configErrorAfterText(file: string, before: string, message: string): ConfigError {
  const lines = toLines(before);
  const position = { line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
  return new ConfigError(file, [{ position, message }]);
}
