/** Finds out how a server speaks, by trying the ways there are in the likeliest order. */
import { RefusalError } from '../../enforcement/refusal.js';
import { waitAtMost } from '../rpc/cancellation.js';
import { UpstreamCredentialError, HandshakeRejectedError } from './errors.js';
import { UpstreamStatusError } from './http/client.js';

/** `session` opens with `initialize`; `sse` does too, over the transport of 2024-11-05. */
export type ProtocolVariant = 'stateless' | 'session' | 'sse';

/** An older server may never answer a method that it does not know. */
const PROBE_MS = 2000;
/** Method not found, header mismatch, unsupported version. */
const OTHER_ERA_CODES: unknown[] = [-32601, -32020, -32022];
const OTHER_ERA_WORDS = /_meta|protocol.?version|clientCapabilities|server\/discover|2026-07-28/i;

export interface HandshakeTarget<Greeting> {
  readonly hasSse: boolean;
  /** Whether the last attempt ended with the server's process. */
  readonly hasDied: boolean;
  handshake(dialect: ProtocolVariant): Promise<Greeting>;
}

export async function detectProtocol<Greeting>(
  first: ProtocolVariant,
  speaker: HandshakeTarget<Greeting>,
): Promise<Greeting> {
  let late: Greeting | undefined;
  if (first !== 'session') {
    const probe = speaker.handshake(first).catch(rethrowIfFinal);
    const answered = await (first === 'sse' ? probe : waitAtMost(PROBE_MS, probe));
    if (answered) {
      return answered;
    }
    probe.then(
      (greeting) => (late = greeting),
      () => undefined,
    );
  }
  try {
    return await speaker.handshake('session').catch((error: unknown) => {
      // Some servers answer the probe with an error, and then exit because of it.
      if (first === 'stateless' && speaker.hasDied) {
        return speaker.handshake('session');
      }
      throw error;
    });
  } catch (error) {
    // A process that was slow to start has answered the probe after all.
    if (late && !speaker.hasDied && !speaker.hasSse) {
      return late;
    }
    for (const dialect of alternativesAfter(error, speaker.hasSse)) {
      const answered = await speaker.handshake(dialect).catch(rethrowIfFinal);
      if (answered) {
        return answered;
      }
    }
    throw error;
  }
}

/** A server that knows `initialize` and says no is not asked again in other words. */
function alternativesAfter(error: unknown, hasSse: boolean): ProtocolVariant[] {
  if (error instanceof UpstreamStatusError && [400, 404, 405].includes(error.status)) {
    return hasSse ? ['stateless', 'sse'] : ['stateless'];
  }
  if (error instanceof HandshakeRejectedError) {
    const { error: said } = error.response;
    const isOtherEra =
      OTHER_ERA_CODES.includes(said?.code) || OTHER_ERA_WORDS.test(JSON.stringify(said));
    return isOtherEra ? ['stateless'] : [];
  }
  return [];
}

/** No other dialect mends a want of credentials or of a profile, or a fault of our own. */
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
