import { createHash, randomBytes } from 'node:crypto';

const LINK_LIFETIME_MS = 2 * 60_000;
const MAX_KEPT = 64;

export interface Holder {
  Variables: { holder: 'command' | 'window' };
}

/**
 * Who may use the control API: whoever can read the control key from the home, and the windows
 * that such a one has opened. Only digests are kept and looked up, so timing tells nothing.
 */
export class Keys {
  private readonly control: string;
  private readonly windows = new Map<string, true>();
  /** With the time at which each expires. */
  private readonly codes = new Map<string, number>();

  constructor(
    controlKey: string,
    private readonly now: () => number,
  ) {
    this.control = digest(controlKey);
  }

  holderOf(key: string): Holder['Variables']['holder'] | undefined {
    if (digest(key) === this.control) {
      return 'command';
    }
    return this.windows.has(digest(key)) ? 'window' : undefined;
  }

  /** A link shows in the browser's history and in process lists, so its code works once. */
  issueCode(): string {
    return issue(this.codes, this.now() + LINK_LIFETIME_MS);
  }

  /** Gives a window's key, which lasts as long as the daemon. */
  redeem(code: string): string | undefined {
    const expiresAt = this.codes.get(digest(code)) ?? 0;
    this.codes.delete(digest(code));
    return expiresAt > this.now() ? issue(this.windows, true) : undefined;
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
