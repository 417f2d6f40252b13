/** The ways in which a server may write a secret when it echoes one. */

/** A regular expression for a much longer secret may not compile, so it is split into pieces. */
const PIECE_LENGTH = 1024;
/** A shorter text could occur by chance in a large image. */
const MIN_BASE64_LENGTH = 12;
const HINT_LENGTH = 12;
const LETTER_ESCAPES: Record<string, string> = { '\n': 'n', '\r': 'r', '\t': 't' };
const ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot' };

export interface SecretEncoding {
  /** Letters and digits that every match holds. They are much quicker to look for. */
  readonly hint: string;
  readonly pattern: RegExp;
}

export function encodingsOfSecret(secret: string): SecretEncoding[] {
  return [...new Set([secret, ...inBase64(secret)])].flatMap(piecesOf).map((piece) => ({
    hint: hintOf(piece),
    pattern: new RegExp(piece.replace(/[^A-Za-z0-9]/gu, anyEscapeOf), 'g'),
  }));
}

/** The base64 of the secret at each of three alignments, as it would occur in a resource's `blob`. */
function inBase64(secret: string): string[] {
  return [0, 1, 2].flatMap((skipped) => {
    const bytes = Buffer.from(secret).subarray(skipped);
    const whole = bytes.subarray(0, bytes.length - (bytes.length % 3));
    const texts = [whole.toString('base64'), whole.toString('base64url')];
    return texts.filter(({ length }) => length >= MIN_BASE64_LENGTH);
  });
}

function piecesOf(text: string): string[] {
  const characters = Array.from(text);
  const count = Math.ceil(characters.length / PIECE_LENGTH);
  const startOf = (index: number): number => Math.round((index * characters.length) / count);
  return Array.from({ length: count }, (_, index) =>
    characters.slice(startOf(index), startOf(index + 1)).join(''),
  );
}

/** Prefers the end of the text, since all JWTs and all of a provider's tokens start alike. */
function hintOf(text: string): string {
  const runs = text.split(/[^A-Za-z0-9]/).map((run) => run.slice(-HINT_LENGTH));
  return runs.reduce((best, run) => (run.length >= best.length ? run : best));
}

/** Matches the character as escaped in JSON, a URL or HTML. PHP escapes `/`, .NET `+`, and Gson `=`. */
function anyEscapeOf(character: string): string {
  const code = character.codePointAt(0) ?? 0;
  const units = character.split('').map((unit) => hex(unit.charCodeAt(0), 4));
  const literal = units.map((unit) => `\\u${unit}`).join('');
  const backslashes = '\\\\{1,8}';
  const escapes = [
    units.map((unit) => `${backslashes}u${inEitherCase(unit)}`).join(''),
    backslashes + (LETTER_ESCAPES[character] ?? literal),
    Array.from(Buffer.from(character), (byte) => `%(?:25)?${inEitherCase(hex(byte, 2))}`).join(''),
    `&#(?:0*${code}|[xX]0*${inEitherCase(hex(code, 1))});`,
    ENTITIES[character] && `&${ENTITIES[character]};`,
    character === ' ' && '\\+',
    literal,
  ];
  return `(?:${escapes.filter(Boolean).join('|')})`;
}

function hex(value: number, width: number): string {
  return value.toString(16).padStart(width, '0');
}

function inEitherCase(digits: string): string {
  return digits.replace(/[a-f]/g, (digit) => `[${digit}${digit.toUpperCase()}]`);
}
