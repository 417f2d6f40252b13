import { randomBytes } from 'node:crypto';
import { createExpiryCheck } from '../../platform/clock.js';

/** Values that are kept for a while, each under a key that cannot be guessed. */
export class ExpiringStore<Value> {
  private readonly kept = new Map<string, { value: Value; hasExpired: () => boolean }>();

  constructor(
    private readonly lifetimeMs: number,
    private readonly most = 100,
  ) {}

  issue(value: Value, key = randomBytes(32).toString('base64url')): string {
    this.kept.set(key, { value, hasExpired: createExpiryCheck(this.lifetimeMs) });
    [...this.kept.keys()].slice(0, -this.most).forEach((oldest) => this.kept.delete(oldest));
    return key;
  }

  find(key: string): Value | undefined {
    const found = this.kept.get(key);
    return found && !found.hasExpired() ? found.value : undefined;
  }

  take(key: string): Value | undefined {
    const value = this.find(key);
    this.kept.delete(key);
    return value;
  }
}
