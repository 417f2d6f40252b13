import { createHash, randomBytes } from 'node:crypto';
import { createExpiryCheck } from '../platform/clock.js';

const LINK_LIFETIME_MS = 2 * 60_000;
const MAX_KEPT = 64;

export interface ControlEnv {
  Variables: { clientType: 'command' | 'window' };
}

/**
 * Who may use the control API: whoever can read the control key from the home, and the windows
 * that such a one has opened. Only digests are kept and looked up, so timing tells nothing.
 */
export class ControlKeys {
  private readonly control: string;
  private readonly windows = new Map<string, true>();
  /** With a test of whether each has expired. */
  private readonly codes = new Map<string, () => boolean>();

  constructor(
    controlKey: string,
    private readonly now: () => number,
  ) {
    this.control = digest(controlKey);
  }

  clientTypeOf(key: string): ControlEnv['Variables']['clientType'] | undefined {
    if (digest(key) === this.control) {
      return 'command';
    }
    return this.windows.has(digest(key)) ? 'window' : undefined;
  }

  /** A link shows in the browser's history and in process lists, so its code works once. */
  issueCode(): string {
    return issue(this.codes, createExpiryCheck(LINK_LIFETIME_MS, this.now));
  }

  /** Gives a window's key, which lasts as long as the daemon. */
  redeem(code: string): string | undefined {
    const hasExpired = this.codes.get(digest(code));
    this.codes.delete(digest(code));
    return hasExpired?.() === false ? issue(this.windows, true) : undefined;
  }
}

function issue<Value>(kept: Map<string, Value>, value: Value): string {
  const secret = randomBytes(32).toString('base64url');
  kept.set(digest(secret), value);
  [...kept.keys()].slice(0, -MAX_KEPT).forEach((oldest) => kept.delete(oldest));
  return secret;
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}
