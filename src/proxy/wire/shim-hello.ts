/** The first line that a shim sends on the daemon's socket. MCP messages follow the welcome. */
export interface ShimHello {
  readonly key: string;
  readonly server?: string;
  /** Only a claim: nothing proves it. */
  readonly agent?: string;
  readonly cwd: string;
}

/** The daemon's answer to a hello. */
export interface ShimAck {
  readonly error?: string;
  /** A longer line will be refused, so the shim need not wait for ever for its end. */
  readonly maxRequestBytes?: number;
}
