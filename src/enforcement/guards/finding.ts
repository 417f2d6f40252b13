/** Replaces what the agent must not see in one string of a result. */
export type Redaction = (text: string) => string;

/** What a guard has against a call or a result. */
export interface GuardFinding {
  /** The guard's key under `guards` in the config. */
  readonly guard: string;
  /** Goes among the record's reasons. */
  readonly code: string;
  /** For a result, `ask` acts as `log`. */
  readonly mode: 'log' | 'ask' | 'deny';
  /** Whole sentences, for the user and for the model. They hold no secret. */
  readonly text: string;
  readonly earlier?: readonly EarlierFlowRead[];
  readonly redaction?: Redaction;
}

/** A call by which an agent read private or untrusted content. */
export interface EarlierFlowRead {
  /** ISO 8601. */
  readonly time: string;
  readonly server: string;
  /** The tool, or another method. */
  readonly name: string;
  readonly label: 'private' | 'untrusted';
  /** The start of its arguments, with secrets masked. */
  readonly excerpt: string;
}
