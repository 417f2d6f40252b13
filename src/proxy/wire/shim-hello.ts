/** The first line that a shim sends on the daemon's socket. MCP messages follow the `ShimAck`. */
export interface ShimHello {
  readonly key: string;
  readonly server?: string;
  /** The agent's name as the shim reports it. It is not verified. */
  readonly agent?: string;
  readonly cwd: string;
}

/** The daemon's reply to a `ShimHello`. */
export interface ShimAck {
  readonly error?: string;
  /** A longer line will be refused, so the shim need not wait indefinitely for its end. */
  readonly maxRequestBytes?: number;
}
