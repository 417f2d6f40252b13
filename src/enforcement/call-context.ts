import type { AuditedServerProfile } from '../audit/record.js';
import { onAbort, type AbortSignalLike } from '../platform/network/signal.js';
import type { CallAuditor } from './call-auditor.js';
import type { Call } from './call.js';
import type { Enforcement } from './enforcement.js';
import { RefusalError } from './refusal.js';
import type { ToolDefinitionSource } from './tool-lookup.js';

/** What surrounds one call. Only `enforcement` and `auditor` are needed: a call may have no server. */
export interface CallContext {
  readonly enforcement: Enforcement;
  readonly auditor: CallAuditor;
  /** The profiles that the server has shown so far. */
  readonly profiles?: () => readonly AuditedServerProfile[];
  /** A value that changes when the server's settings or credentials do. */
  readonly serverFingerprint?: () => string;
  /** Starts the server if need be, and rejects unless it has shown its required profiles. */
  readonly connect?: () => Promise<ToolDefinitionSource>;
  /** Aborted when the sender cancels the call. */
  readonly signal?: AbortSignalLike;
  /** Aborted, with a refusal as its reason, when the firewall ends the connection. */
  readonly closed?: AbortSignalLike;
  /** Called when the call starts to wait for approval. Returns what to call when the wait ends. */
  readonly onHold?: () => () => void;
}

/** Runs `wait` with a signal that is aborted when the call is cancelled or its connection ends. */
export async function withCallAbortSignal<Result>(
  { signal, closed }: CallContext,
  wait: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const stops = [signal, closed].map((each) => each && onAbort(each, () => controller.abort()));
  try {
    return await wait(controller.signal);
  } finally {
    stops.forEach((stop) => stop?.());
  }
}

/** Throws if the connection ended while the call waited for `awaited`, unless it was cancelled. */
export function throwIfDisconnected(
  call: Call,
  { signal, closed }: CallContext,
  awaited: string,
): void {
  if (!closed?.aborted || signal?.aborted) {
    return;
  }
  const cause = RefusalError.from(closed.reason);
  // A stopping daemon says of a request in flight that it may have run. A waiting one has not.
  const message = `The firewall stopped while the call waited for ${awaited}. It has not run.`;
  throw cause.reason === 'daemon-unavailable' && call.from === 'agent'
    ? new RefusalError(cause.reason, message)
    : cause;
}
