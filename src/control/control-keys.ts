import { hash, randomBytes } from 'node:crypto';
import { createExpiryCheck } from '../platform/clock.js';

const LINK_LIFETIME_MS = 2 * 60_000;
const MAX_ENTRIES = 64;

export type ControlClientType = 'command' | 'window';

/**
 * Authenticates the control API's clients. A command has the control key from the home folder, and a
 * window has a key from a one-time link. Only digests are compared, so timing reveals nothing.
 */
export class ControlApiKeys {
  private readonly control: string;
  private readonly windows = new Map<string, true>();
  /** Maps each code's digest to its expiry check. */
  private readonly codes = new Map<string, () => boolean>();

  constructor(
    controlKey: string,
    private readonly now: () => number,
  ) {
    this.control = digest(controlKey);
  }

  clientTypeOf(key: string): ControlClientType | undefined {
    if (digest(key) === this.control) {
      return 'command';
    }
    return this.windows.has(digest(key)) ? 'window' : undefined;
  }

  /** A link shows in the browser's history and in process lists, so its code works once. */
  issueCode(): string {
    return issue(this.codes, createExpiryCheck(LINK_LIFETIME_MS, this.now));
  }

  /** Exchanges a code for a window's key, which is valid until the daemon stops. */
  redeem(code: string): string | undefined {
    const hasExpired = this.codes.get(digest(code));
    this.codes.delete(digest(code));
    return hasExpired?.() === false ? issue(this.windows, true) : undefined;
  }
}

function issue<Value>(entries: Map<string, Value>, value: Value): string {
  const secret = randomBytes(32).toString('base64url');
  entries.set(digest(secret), value);
  [...entries.keys()].slice(0, -MAX_ENTRIES).forEach((oldest) => entries.delete(oldest));
  return secret;
}

function digest(text: string): string {
  return hash('sha256', text);
}
