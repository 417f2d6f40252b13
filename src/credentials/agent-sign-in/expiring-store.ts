import { randomBytes } from 'node:crypto';
import { createExpiryCheck } from '../../platform/clock.js';

const MAX_ENTRIES = 100;

/** Keeps values for a limited time, each under an unguessable key. When full, it drops the oldest. */
export class ExpiringStore<Value> {
  private readonly entries = new Map<string, { value: Value; hasExpired: () => boolean }>();

  constructor(private readonly lifetimeMs: number) {}

  issue(value: Value, key = randomBytes(32).toString('base64url')): string {
    this.entries.set(key, { value, hasExpired: createExpiryCheck(this.lifetimeMs) });
    [...this.entries.keys()]
      .slice(0, -MAX_ENTRIES)
      .forEach((oldest) => this.entries.delete(oldest));
    return key;
  }

  find(key: string): Value | undefined {
    const found = this.entries.get(key);
    return found && !found.hasExpired() ? found.value : undefined;
  }

  take(key: string): Value | undefined {
    const value = this.find(key);
    this.entries.delete(key);
    return value;
  }
}
