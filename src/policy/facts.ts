/** The person on whose behalf the agents act. */
export interface Identity {
  readonly email?: string;
  readonly user?: string;
  readonly groups: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
}

export type Need = 'annotations';

/** All that the rules may know about one message. */
export interface Facts {
  readonly server: string;
  readonly method: string;
  readonly isNotification?: boolean;
  /** The server's own name for the tool of a `tools/call`. */
  readonly tool?: string;
  /** What the server says of that tool. */
  readonly annotations?: Readonly<Record<string, unknown>>;
  readonly agent: string;
  readonly identity: Identity;
}
