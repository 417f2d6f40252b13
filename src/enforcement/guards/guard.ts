/** A call that an agent made earlier, and that bears on this one. */
export interface EarlierRead {
  /** ISO 8601. */
  readonly time: string;
  readonly server: string;
  /** The tool, or another method. */
  readonly name: string;
  readonly label: 'private' | 'untrusted';
  /** The start of its arguments, with secrets masked. */
  readonly excerpt: string;
}

/** What a guard has against a call. */
export interface GuardFinding {
  readonly guard: 'pins' | 'secrets' | 'flows' | 'rate_limits';
  /** Among the record's reasons. */
  readonly code: string;
  readonly mode: 'log' | 'ask' | 'deny';
  /** Whole sentences, for a person and for the model. They hold no secret. */
  readonly text: string;
  readonly earlier?: readonly EarlierRead[];
}
