/**
 * Bounds the work of matching one message, during which every other message waits. The bound counts
 * steps and not time, so a call gets the same verdict on a busy machine. A step is about the cost of
 * running a glob or an expression over one character.
 */
const MAX_STEPS = 8_000_000;

/** The cost of one character in a search by the JavaScript engine, such as `includes`. */
export const SCAN_COST = 1 / 32;

export class BudgetExceededError extends Error {}

export class WorkBudget {
  spent = 0;
  /** Whether a value was left in doubt, by this bound or by that on looking up paths. */
  isExceeded = false;

  constructor(private readonly limit = MAX_STEPS) {}

  /** Call it before the work. Throws if the work does not fit in what is left. */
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
  budget.spend(text.length * SCAN_COST);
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
