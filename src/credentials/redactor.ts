import { maskAgentTokens } from './agent-tokens.js';
import { findShapes, maskShapes } from './secret-shapes.js';

const MASK = '[secret]';
/** Masking anything shorter would blank out ordinary words. */
const MIN_LENGTH = 6;
/** Tokens are replaced every hour or so, and an old one is soon worth nothing. */
const MAX_SECRETS = 256;
const SECRET_NAME = /key|token|secret|passw|auth(?!or)|authorization|credential|cookie|signature/i;

export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** A set of secrets, each in the spellings in which a server may echo it. */
class Secrets {
  private readonly values = new Set<string>();
  /** Longest first, so that a secret inside another leaves nothing of the outer one. */
  spellings: string[] = [];

  /** A secret that is added again counts as the newest, so one that is in use is never dropped. */
  add(secret: string): void {
    const isKnown = this.values.delete(secret);
    if (secret.length >= MIN_LENGTH) {
      this.values.add(secret);
    }
    if (!isKnown && this.values.has(secret)) {
      [...this.values].slice(0, -MAX_SECRETS).forEach((old) => this.values.delete(old));
      this.spellings = [...new Set([...this.values].flatMap(spellingsOf))].sort(
        (a, b) => b.length - a.length,
      );
    }
  }

  mask(text: string): string {
    return this.spellings.reduce((masked, spelling) => masked.replaceAll(spelling, MASK), text);
  }
}

/** Knows the secrets that the firewall has handled, and keeps them out of what it writes. */
export class Redactor {
  private readonly all = new Secrets();
  private readonly credentials = new Secrets();

  /** For a value that looks like a secret. It stays out of logs and errors. */
  suspect(value: string): void {
    this.all.add(value);
  }

  /** For a credential. It also stays out of whatever an agent is sent. */
  hold(credential: string): void {
    this.all.add(credential);
    this.credentials.add(credential);
  }

  readonly mask = (text: string): string => maskShapes(this.all.mask(maskAgentTokens(text)), MASK);

  readonly maskCredentials = (text: string): string => this.credentials.mask(text);

  /** What kinds of secret the texts hold. A suspect that could be a word or a path does not count. */
  find(texts: Iterable<string>): string[] {
    const suspects = this.all.spellings.filter((each) => /^(?![/~.]|\w+:[\\/])\S{16,}$/.test(each));
    const held = [...this.credentials.spellings, ...suspects];
    const kinds = new Set<string>();
    for (const text of texts) {
      if (text.length >= MIN_LENGTH) {
        const isHeld = held.some((spelling) => text.includes(spelling));
        [...findShapes(text), ...(isHeld ? ['a credential of a server'] : [])].forEach((kind) =>
          kinds.add(kind),
        );
      }
    }
    return [...kinds];
  }

  /** Whether a credential may be in this JSON text, where escapes could hide one. */
  mayHoldCredential(json: string): boolean {
    const { spellings } = this.credentials;
    return (
      spellings.length > 0 &&
      ['\\u', '\\/', '\\\\', ...spellings].some((each) => json.includes(each))
    );
  }
}

/** As it is, in a URL, and in JSON within a string: PHP escapes `/` there, and .NET `+`. */
function spellingsOf(secret: string): string[] {
  const inJson = JSON.stringify(secret).slice(1, -1);
  const inForm = new URLSearchParams({ '': secret }).toString().slice(1);
  return [secret, inForm, inJson, inJson.replaceAll('/', '\\/'), inJson.replaceAll('+', '\\u002B')];
}
