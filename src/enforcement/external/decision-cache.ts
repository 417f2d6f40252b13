import { hash } from 'node:crypto';
import type { ServiceDecision, DecisionQuery } from './adapter.js';

const MAX_ANSWERS = 1000;

/** One service's recent answers, each to exactly one query. Times are in milliseconds. */
export class DecisionCache {
  private readonly answers = new Map<string, { answer: ServiceDecision; askedAt: number }>();

  constructor(private readonly lifetime: number) {}

  find(query: DecisionQuery, now: number): ServiceDecision | undefined {
    if (this.lifetime === 0) {
      return undefined;
    }
    const key = keyOf(query);
    const known = this.answers.get(key);
    // The clock was set back. That must not lengthen a yes, or let it outrank the next answer.
    if (known && now < known.askedAt) {
      this.answers.delete(key);
      return undefined;
    }
    return known && now - known.askedAt < this.lifetime ? known.answer : undefined;
  }

  keep(query: DecisionQuery, answer: ServiceDecision, askedAt: number): void {
    const key = keyOf(query);
    // Of two answers that crossed, the one that was asked for later holds.
    if (this.lifetime === 0 || (this.answers.get(key)?.askedAt ?? 0) > askedAt) {
      return;
    }
    this.answers.delete(key);
    this.answers.set(key, { answer, askedAt });
    const [oldest = key] = this.answers.keys();
    if (this.answers.size > MAX_ANSWERS) {
      this.answers.delete(oldest);
    }
  }
}

function keyOf(query: DecisionQuery): string {
  return hash('sha256', JSON.stringify(query));
}
