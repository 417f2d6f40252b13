import { maskAgentTokens } from './agent-tokens.js';
import { findShapes, maskShapes } from './secret-shapes.js';
import { spellingsOf, type Spelling } from './spellings.js';

const MASK = '[secret]';
const ELLIPSIS = '…';
/** Masking anything shorter would blank out ordinary words. */
const MIN_LENGTH = 6;
/** Shorter lines of a secret are mostly its punctuation. */
const MIN_LINE_LENGTH = 32;
/** A server's tokens are replaced every hour or so, and an old one is soon worth nothing. */
const MAX_TOKENS_PER_SERVER = 24;
const UNMISTAKABLE = /^(?![/~.]|\w+:[\\/])\S{16,}$/;
const SECRET_NAME = /key|token|secret|passw|auth(?!or)|authorization|credential|cookie|signature/i;
const INSIDE_KEY_HEADER = /(?<=-----BEGIN [A-Z ]{0,20}PRIVATE )/;
const LINE_OF_KEY = /[A-Za-z0-9+/]{60,}={0,2}/g;

export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** A set of secrets, each in the spellings in which a server may echo it. */
class Secrets {
  private readonly known = new Map<string, Spelling[]>();
  private search: { hints: RegExp; spellings: Spelling[] } | undefined;

  get isEmpty(): boolean {
    return this.known.size === 0;
  }

  add(secret: string): void {
    if (secret.length >= MIN_LENGTH && !this.known.has(secret)) {
      this.known.set(secret, spellingsOf(secret));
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

  mask(text: string): string {
    if (!this.mayBeIn(text)) {
      return text;
    }
    const found = this.prepare().spellings.filter(({ hint }) => text.includes(hint));
    return found.reduce((masked, { pattern }) => masked.replace(pattern, MASK), text);
  }

  /** An error quotes only the start of a server's long words, and that may end within a secret. */
  maskCutOff(text: string): string {
    if (!text.includes(ELLIPSIS)) {
      return text;
    }
    const secrets = [...this.known.keys()];
    const parts = text.split(ELLIPSIS);
    const cut = parts.slice(0, -1).map((part) => secrets.reduce(maskStartAtEnd, part));
    return [...cut, parts.at(-1)].join(ELLIPSIS);
  }

  private prepare(): NonNullable<typeof this.search> {
    if (!this.search) {
      // Longest first, so that a secret inside another leaves nothing of the outer one.
      const spellings = [...this.known]
        .sort(([a], [b]) => b.length - a.length)
        .flatMap(([, each]) => each);
      const hints = new RegExp([...new Set(spellings.map(({ hint }) => hint))].join('|'));
      this.search = { hints, spellings };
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
  private readonly all = new Secrets();
  private readonly credentials = new Secrets();
  /** The suspects that could not be a word or a path. */
  private readonly unmistakable = new Secrets();
  private readonly lasting = new Set<string>();
  /** Each server's, oldest first. */
  private readonly tokens = new Map<string, Set<string>>();

  /** For a value that looks like a secret. It stays out of logs and errors. */
  suspect(value: string): void {
    this.lasting.add(value);
    this.all.add(value);
    if (UNMISTAKABLE.test(value)) {
      this.unmistakable.add(value);
    }
    // What a server prints is logged a line at a time.
    const lines = value.split(/\r?\n/).filter(({ length }) => length >= MIN_LINE_LENGTH);
    lines.forEach((line) => this.all.add(line));
  }

  /** For a credential. It also stays out of whatever an agent is sent. */
  hold(credential: string): void {
    this.suspect(credential);
    this.credentials.add(credential);
  }

  /** For a credential that will be replaced. Only this server's newer ones make it forgotten. */
  holdToken(server: string, token: string | undefined): void {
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
    maskShapes(this.all.maskCutOff(this.all.mask(maskAgentTokens(text))), MASK);

  readonly maskCredentials = (text: string): string => this.credentials.mask(text);

  /**
   * For whoever decides on a call. `mask` also hides a private key's comments and its short last
   * line, where an agent could put a command. So the header is split, and only what looks like a
   * full line of the key is masked.
   */
  readonly maskNarrowly = (text: string): string =>
    this.maskCredentials(text)
      .split(INSIDE_KEY_HEADER)
      .map(this.mask)
      .map((part, index) => (index === 0 ? part : part.replace(LINE_OF_KEY, MASK)))
      .join('');

  /** Whether masking would hide a value that the firewall has handled, whatever it looks like. */
  knowsSecretIn(text: string): boolean {
    return this.all.maskCutOff(this.all.mask(text)) !== text;
  }

  /** What kinds of secret the texts hold. */
  find(texts: readonly string[]): string[] {
    const kinds: string[] = [];
    for (const text of texts) {
      if (text.length >= MIN_LENGTH) {
        kinds.push(...findShapes(text));
        if (this.credentials.mask(text) !== text || this.unmistakable.mask(text) !== text) {
          kinds.push('a credential of a server');
        }
      }
    }
    return kinds.length > 1 ? [...new Set(kinds)] : kinds;
  }

  /** Whether a credential may be in this JSON text, where escapes could hide one. */
  mayHoldCredential(json: string): boolean {
    return !this.credentials.isEmpty && (json.includes('\\u') || this.credentials.mayBeIn(json));
  }

  private forgetIfUnused(token: string): void {
    if (![this.lasting, ...this.tokens.values()].some((held) => held.has(token))) {
      this.all.delete(token);
      this.credentials.delete(token);
    }
  }
}
