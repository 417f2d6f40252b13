/** Finds out how a server speaks, by trying the ways there are in the likeliest order. */
import { Refusal } from '../../enforcement/refusal.js';
import { within } from '../rpc/cancellation.js';
import { CredentialFailure, HandshakeRejected } from './failure.js';
import { HttpStatusFailure } from './http/client.js';

/** `session` opens with `initialize`; `sse` does too, over the transport of 2024-11-05. */
export type Dialect = 'stateless' | 'session' | 'sse';

/** An older server may never answer a method that it does not know. */
const PROBE_MS = 2000;
/** Method not found, header mismatch, unsupported version. */
const OTHER_ERA_CODES: unknown[] = [-32601, -32020, -32022];
const OTHER_ERA_WORDS = /_meta|protocol.?version|clientCapabilities|server\/discover|2026-07-28/i;

export interface Speaker<Greeting> {
  readonly hasSse: boolean;
  /** Whether the last attempt ended with the server's process. */
  readonly hasDied: boolean;
  greet(dialect: Dialect): Promise<Greeting>;
}

export async function greetInAnyDialect<Greeting>(
  first: Dialect,
  speaker: Speaker<Greeting>,
): Promise<Greeting> {
  let late: Greeting | undefined;
  if (first !== 'session') {
    const probe = speaker.greet(first).catch(rethrowIfFinal);
    const answered = await (first === 'sse' ? probe : within(PROBE_MS, probe));
    if (answered) {
      return answered;
    }
    probe.then(
      (greeting) => (late = greeting),
      () => undefined,
    );
  }
  try {
    return await speaker.greet('session').catch((error: unknown) => {
      // Some servers answer the probe with an error, and then exit because of it.
      if (first === 'stateless' && speaker.hasDied) {
        return speaker.greet('session');
      }
      throw error;
    });
  } catch (error) {
    // A process that was slow to start has answered the probe after all.
    if (late && !speaker.hasDied && !speaker.hasSse) {
      return late;
    }
    for (const dialect of alternativesAfter(error, speaker.hasSse)) {
      const answered = await speaker.greet(dialect).catch(rethrowIfFinal);
      if (answered) {
        return answered;
      }
    }
    throw error;
  }
}

/** A server that knows `initialize` and says no is not asked again in other words. */
function alternativesAfter(error: unknown, hasSse: boolean): Dialect[] {
  if (error instanceof HttpStatusFailure && [400, 404, 405].includes(error.status)) {
    return hasSse ? ['stateless', 'sse'] : ['stateless'];
  }
  if (error instanceof HandshakeRejected) {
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
    !(error instanceof Refusal) ||
    error instanceof CredentialFailure ||
    error.reason === 'profile-missing' ||
    (error instanceof HttpStatusFailure && error.status === 401)
  ) {
    throw error;
  }
  return undefined;
}
