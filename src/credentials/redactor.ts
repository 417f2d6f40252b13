import { maskAgentTokens } from './agent-tokens.js';

const MASK = '[secret]';
/** Masking anything shorter would blank out ordinary words. */
const MIN_LENGTH = 8;
const SECRET_NAME = /key|token|secret|passw|auth|credential|cookie|signature/i;

export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** Knows the secrets that the firewall has handled, and keeps them out of logs and errors. */
export class Redactor {
  /** Longest first, so that a secret inside another leaves nothing of the outer one. */
  private spellings: string[] = [];

  add(secret: string): void {
    if (secret.length >= MIN_LENGTH) {
      const inJson = JSON.stringify(secret).slice(1, -1);
      const spellings = new Set([...this.spellings, secret, inJson, encodeURIComponent(secret)]);
      this.spellings = [...spellings].sort((a, b) => b.length - a.length);
    }
  }

  readonly mask = (text: string): string =>
    this.spellings.reduce(
      (masked, secret) => masked.replaceAll(secret, MASK),
      maskAgentTokens(text),
    );
}
