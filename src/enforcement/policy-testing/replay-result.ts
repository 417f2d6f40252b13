type Decision = 'allow' | 'ask' | 'deny';

/** How a candidate config decides one recorded call. */
export interface ReplayResult {
  readonly id: number;
  readonly time: string;
  readonly agent: string | null;
  readonly server: string | null;
  readonly method: string | null;
  readonly tool: string | null;
  readonly status: 'same' | 'changed' | 'unknown';
  /** What the rules decided at the time, regardless of how the user answered an `ask`. */
  readonly before: Decision;
  /** Null if the record lacks a fact that the decision depends on. */
  readonly after: Decision | null;
  readonly rules: string[];
  /** Why the result is unknown, or why it changed for a reason other than a rule on the call. */
  readonly note?: string;
}
