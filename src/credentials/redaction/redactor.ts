import { maskAgentTokens } from '../agent-tokens.js';
import { findConnectionPasswords, findDefiniteConnectionPasswords } from './connection-strings.js';
import { PrivateKeyScanner } from './private-keys.js';
import { findKnownSecretFormats, maskKnownSecretFormats } from './secret-patterns.js';
import { concatSpans, maskSpans, type TextSpan } from './spans.js';
import {
  findSpansIgnoringTerminalCodes,
  hasTerminalCodes,
  withoutTerminalCodes,
} from './terminal-codes.js';

const MASK = '[secret]';
const ELLIPSIS = '…';
/** Masking anything shorter would blank out ordinary words. */
const MIN_LENGTH = 6;
/** Shorter lines of a secret are mostly its punctuation. */
const MIN_LINE_LENGTH = 32;
/** A server's tokens are replaced about hourly, so only the latest need to be remembered. */
const MAX_TOKENS_PER_SERVER = 24;
const NOT_WORD_OR_PATH = /^(?![/~.]|\w+:[\\/])\S{16,}$/;
const SECRET_NAME = /key|token|secret|passw|auth(?!or)|authorization|credential|cookie|signature/i;
/** A secret in a variable often has its line breaks escaped, and the server prints them as real ones. */
const LINE_BREAK = /[\r\n]|\\[rn]/;

/** Masks the lines that one stream of a server prints, where a secret may span several. */
export interface ServerOutputMasker {
  mask(line: string): string;
  /** Call it for a line that is dropped without being scanned. */
  skip(): void;
}

export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** A set of secrets, each in the encodings in which a server may echo it. */
class SecretSet {
  private readonly known = new Map<string, SecretEncoding[]>();
  private search: { hints: RegExp; encodings: SecretEncoding[] } | undefined;

  get isEmpty(): boolean {
    return this.known.size === 0;
  }

  add(secret: string): void {
    if (secret.length >= MIN_LENGTH && !this.known.has(secret)) {
      this.known.set(secret, encodingsOfSecret(secret));
      this.search = undefined;
    }
  }

  delete(secret: string): void {
    this.known.delete(secret);
    this.search = undefined;
  }

  mayBeIn(text: string): boolean {
    return !this.isEmpty && this.prepare().hints.test(text);
  }

  spansIn(text: string): TextSpan[] {
    if (!this.mayBeIn(text)) {
      return [];
    }
    return this.prepare()
      .encodings.filter(({ hint }) => text.includes(hint))
      .flatMap(({ pattern }) =>
        Array.from(text.matchAll(pattern), ({ index, 0: { length } }) => ({
          start: index,
          end: index + length,
        })),
      );
  }

  isIn(text: string): boolean {
    return this.spansIn(text).length > 0;
  }

  mask(text: string): string {
    const spans = this.isEmpty
      ? []
      : findSpansIgnoringTerminalCodes(text, (view) => this.spansIn(view));
    return maskSpans(text, spans, MASK);
  }

  /** Masks the start of a secret before an ellipsis, where an error has truncated a server's text. */
  maskCutOff(text: string): string {
    if (!text.includes(ELLIPSIS)) {
      return text;
    }
    const secrets = [...this.known.keys()].filter((each) =>
      text.includes(each.slice(0, MIN_LENGTH)),
    );
    if (secrets.length === 0) {
      return text;
    }
    const parts = text.split(ELLIPSIS);
    const cut = parts.slice(0, -1).map((part) => secrets.reduce(maskStartAtEnd, part));
    return [...cut, parts.at(-1)].join(ELLIPSIS);
  }

  private prepare(): NonNullable<typeof this.search> {
    if (!this.search) {
      const encodings = [...this.known.values()].flat();
      const hints = new RegExp([...new Set(encodings.map(({ hint }) => hint))].join('|'));
      this.search = { hints, encodings };
    }
    return this.search;
  }
}

function maskStartAtEnd(text: string, secret: string): string {
  const start = secret.slice(0, MIN_LENGTH);
  let index = text.indexOf(start, text.length - secret.length);
  while (index !== -1 && !secret.startsWith(text.slice(index))) {
    index = text.indexOf(start, index + 1);
  }
  return index === -1 ? text : text.slice(0, index) + MASK;
}

/** Knows the secrets that the firewall has handled, and keeps them out of what it writes. */
export class Redactor {
  private readonly all = new SecretSet();
  private readonly credentials = new SecretSet();
  /** The possible secrets that could not be an ordinary word or a path. */
  private readonly highConfidence = new SecretSet();
  /** The lines of multi-line secrets that are too short to mask anywhere but in a server's output. */
  private readonly shortLines = new SecretSet();
  /** The lines that are too short to search for. They are masked only when they are a whole line. */
  private readonly shortestLines = new Set<string>();
  private readonly permanent = new Set<string>();
  /** Each server's, oldest first. */
  private readonly tokens = new Map<string, Set<string>>();

  /** Keeps a value that may be a secret out of logs and errors. */
  addPossibleSecret(value: string): void {
    this.permanent.add(value);
    this.all.add(value);
    if (NOT_WORD_OR_PATH.test(value)) {
      this.highConfidence.add(value);
    }
    // What a server prints is logged a line at a time.
    const lines = value.split(LINE_BREAK).map((line) => line.trim());
    for (const line of lines.length > 1 ? lines : []) {
      (line.length >= MIN_LINE_LENGTH ? this.all : this.shortLines).add(line);
      if (line.length < MIN_LENGTH && /\w/.test(line)) {
        this.shortestLines.add(line);
      }
    }
  }

  /** Keeps a credential out of logs and errors, and also out of every message to an agent. */
  addCredential(credential: string): void {
    this.addPossibleSecret(credential);
    this.credentials.add(credential);
  }

  /** Like `addCredential`, for a token that rotates. Newer tokens of the same server push it out. */
  addToken(server: string, token: string | undefined): void {
    if (token === undefined) {
      return;
    }
    const tokens = this.tokens.get(server) ?? new Set();
    tokens.delete(token);
    this.tokens.set(server, tokens.add(token));
    this.all.add(token);
    this.credentials.add(token);
    for (const old of [...tokens].slice(0, -MAX_TOKENS_PER_SERVER)) {
      tokens.delete(old);
      this.forgetIfUnused(old);
    }
  }

  readonly mask = (text: string): string =>
    this.maskWith(text, new PrivateKeyScanner(), findConnectionPasswords);

  readonly maskCredentials = (text: string): string => this.credentials.mask(text);

  /**
   * For the text of an approval request. `mask` also hides a private key's comments, its last line and
   * a password with spaces, where an agent could hide a command. This leaves those visible.
   */
  readonly maskNarrowly = (text: string): string => this.narrowMasker()(text);

  /** Like `mask`, for the strings of one message in their order: a key may be a list of lines. */
  masker(): (text: string) => string {
    const keys = new PrivateKeyScanner();
    return (text) => this.maskWith(text, keys, findConnectionPasswords);
  }

  /** Like `maskNarrowly`, for the strings of one message in their order. */
  narrowMasker(): (text: string) => string {
    const keys = new PrivateKeyScanner(true);
    return (text) => this.maskWith(text, keys, findDefiniteConnectionPasswords);
  }

  outputMasker(): ServerOutputMasker {
    const keys = new PrivateKeyScanner();
    const othersIn = (plain: string): TextSpan[] =>
      this.shortestLines.has(plain.trim())
        ? [{ start: 0, end: plain.length }]
        : this.shortLines.spansIn(plain).concat(findConnectionPasswords(plain));
    return { mask: (line) => this.maskWith(line, keys, othersIn), skip: () => keys.skipUnread() };
  }

  /** Whether masking would hide a value that the firewall has handled, whatever it looks like. */
  knowsSecretIn(text: string): boolean {
    return this.all.maskCutOff(this.all.mask(text)) !== text;
  }

  /**
   * What kinds of secret the strings of a message hold, given in their order. A password in a
   * connection string does not count: most are those of a developer's own local database.
   */
  findSecretKinds(texts: readonly string[]): string[] {
    const kinds: string[] = [];
    const keys = new PrivateKeyScanner();
    for (const text of texts) {
      if (text.length >= MIN_LENGTH) {
        const plain = withoutTerminalCodes(text);
        kinds.push(...findKnownSecretFormats(text, keys, plain));
        if (this.hasKnownSecret(text) || (plain !== text && this.hasKnownSecret(plain))) {
          kinds.push('a credential of a server');
        }
      }
    }
    return kinds.length > 1 ? [...new Set(kinds)] : kinds;
  }

  /** Whether a credential may be in this JSON text, where escapes could hide one. */
  mayHoldCredential(json: string): boolean {
    return (
      !this.credentials.isEmpty &&
      (json.includes('\\u') || this.credentials.mayBeIn(json) || hasTerminalCodes(json))
    );
  }

  private hasKnownSecret(text: string): boolean {
    return this.credentials.isIn(text) || this.highConfidence.isIn(text);
  }

  /** All kinds of secret are found before any is masked, since a mask could hide the start of another. */
  private maskWith(
    text: string,
    keys: PrivateKeyScanner,
    othersIn: (plain: string) => TextSpan[],
  ): string {
    const masked = maskKnownSecretFormats(maskAgentTokens(text), MASK, keys, (view, isPlain) =>
      isPlain ? concatSpans(this.all.spansIn(view), othersIn(view)) : this.all.spansIn(view),
    );
    return this.all.maskCutOff(masked);
  }

  private forgetIfUnused(token: string): void {
    if (![this.permanent, ...this.tokens.values()].some((held) => held.has(token))) {
      this.all.delete(token);
      this.credentials.delete(token);
    }
  }
}

/** A regular expression for a much longer secret may not compile, so it is split into pieces. */
const PIECE_LENGTH = 1024;
/** A shorter text could occur by chance in a large image. */
const MIN_BASE64_LENGTH = 12;
const HINT_LENGTH = 12;
const LETTER_ESCAPES: Record<string, string> = { '\n': 'n', '\r': 'r', '\t': 't' };
const ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot' };

interface SecretEncoding {
  /** Letters and digits that every match holds. They are much quicker to look for. */
  readonly hint: string;
  readonly pattern: RegExp;
}

/** The ways in which a server may write a secret when it echoes one. */
function encodingsOfSecret(secret: string): SecretEncoding[] {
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
