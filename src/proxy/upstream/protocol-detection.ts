/** Detects a server's protocol variant (MCP 2026-07-28, Versioning: Backward Compatibility). */
import { RefusalError } from '../../enforcement/refusal.js';
import { waitAtMost } from '../rpc/cancellation.js';
import { UpstreamCredentialError, HandshakeRejectedError } from './errors.js';
import { UpstreamStatusError } from './http/client.js';

/** `session` starts with `initialize`. So does `sse`, over the HTTP+SSE of 2024-11-05. */
export type ProtocolVariant = 'stateless' | 'session' | 'sse';

/** An older server may never answer a method that it does not know. */
const PROBE_MS = 2000;
/** Method not found, header mismatch, unsupported version. */
const STATELESS_ERROR_CODES: unknown[] = [-32601, -32020, -32022];
const STATELESS_ERROR_TEXT =
  /_meta|protocol.?version|clientCapabilities|server\/discover|2026-07-28/i;

export interface HandshakeTarget<Result> {
  readonly hasSse: boolean;
  /** Whether the server's process exited during the last attempt. */
  readonly hasDied: boolean;
  handshake(variant: ProtocolVariant): Promise<Result>;
}

export async function detectProtocol<Result>(
  first: ProtocolVariant,
  target: HandshakeTarget<Result>,
): Promise<Result> {
  let late: Result | undefined;
  if (first !== 'session') {
    const probe = target.handshake(first).catch(rethrowIfFinal);
    const answered = await (first === 'sse' ? probe : waitAtMost(PROBE_MS, probe));
    if (answered) {
      return answered;
    }
    probe.then(
      (result) => (late = result),
      () => undefined,
    );
  }
  try {
    return await target.handshake('session').catch((error: unknown) => {
      // Some servers answer the probe with an error, and then exit because of it.
      if (first === 'stateless' && target.hasDied) {
        return target.handshake('session');
      }
      throw error;
    });
  } catch (error) {
    // A process that was slow to start may have answered the probe by now.
    if (late && !target.hasDied && !target.hasSse) {
      return late;
    }
    for (const variant of alternativesAfter(error, target.hasSse)) {
      const answered = await target.handshake(variant).catch(rethrowIfFinal);
      if (answered) {
        return answered;
      }
    }
    throw error;
  }
}

/** The variants to try after `initialize` failed. None if the server understood and refused it. */
function alternativesAfter(error: unknown, hasSse: boolean): ProtocolVariant[] {
  if (error instanceof UpstreamStatusError && [400, 404, 405].includes(error.status)) {
    return hasSse ? ['stateless', 'sse'] : ['stateless'];
  }
  if (error instanceof HandshakeRejectedError) {
    const { error: reported } = error.response;
    const isStatelessServer =
      STATELESS_ERROR_CODES.includes(reported?.code) ||
      STATELESS_ERROR_TEXT.test(JSON.stringify(reported));
    return isStatelessServer ? ['stateless'] : [];
  }
  return [];
}

/** Rethrows errors that no other variant can fix: credentials, profiles and internal errors. */
function rethrowIfFinal(error: unknown): undefined {
  if (
    !(error instanceof RefusalError) ||
    error instanceof UpstreamCredentialError ||
    error.reason === 'profile-missing' ||
    (error instanceof UpstreamStatusError && error.status === 401)
  ) {
    throw error;
  }
  return undefined;
}
