type Decision = 'allow' | 'ask' | 'deny';

/** What a candidate config makes of one recorded call. */
export interface ReplayResult {
  readonly id: number;
  readonly time: string;
  readonly agent: string | null;
  readonly server: string | null;
  readonly method: string | null;
  readonly tool: string | null;
  readonly status: 'same' | 'changed' | 'unknown';
  /** What the rules said then, whatever a person made of an `ask`. */
  readonly before: Decision;
  /** Null when it cannot be judged. */
  readonly after: Decision | null;
  readonly rules: string[];
  /** Why it cannot be judged, or is denied by no rule on the call itself. */
  readonly note?: string;
}
