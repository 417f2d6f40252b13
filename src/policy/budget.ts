/**
 * Bounds the work of matching one message, during which every other message waits. It counts steps
 * and not time, so that a call gets the same decision on a busy machine. One step is about the cost
 * of running a glob or a regular expression over one character.
 */
const MAX_STEPS = 8_000_000;

/** The cost of one character in a search by the JavaScript engine, such as `includes`. */
export const TEXT_SCAN_BUDGET_COST = 1 / 32;

export class BudgetExceededError extends Error {}

export class WorkBudget {
  spent = 0;
  /** Whether this limit, or the limit on path lookups, left a criterion indeterminate. */
  isExceeded = false;

  constructor(private readonly limit = MAX_STEPS) {}

  /** Call this before the work. Throws if the work does not fit in the rest of the budget. */
  spend(steps: number): void {
    if (this.spent + steps > this.limit) {
      this.isExceeded = true;
      throw new BudgetExceededError();
    }
    this.spent += steps;
  }
}

/** The text in Unicode's composed form (NFC). */
export function toNfc(text: string, budget: WorkBudget): string {
  budget.spend(text.length * TEXT_SCAN_BUDGET_COST);
  if (!/[\u0080-\uffff]/.test(text)) {
    return text;
  }
  budget.spend(text.length / 2);
  // Sorting a run of combining marks takes quadratic time.
  for (const [run] of text.matchAll(/(?<!\p{M})\p{M}{16,4096}/gu)) {
    budget.spend(run.length < 4096 ? run.length ** 2 / 8 : Infinity);
  }
  return text.normalize();
}

export function explainBudgetExceeded({ budget }: { budget?: WorkBudget }): string | undefined {
  return budget?.isExceeded
    ? 'The call is too large for the rules to check. Send less text, or fewer URLs or paths, in one call.'
    : undefined;
}
