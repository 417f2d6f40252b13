import { Refusal } from '../../enforcement/refusal.js';
import type { Call } from '../endpoint.js';
import type { Envelope } from '../wire/envelope.js';
import type { Message } from '../wire/message.js';
import type { Invalid, Parsed } from '../wire/parse.js';

/** Carries messages to one server and back. It knows nothing of what they mean. */
export interface Transport {
  /** Whether a message from the server says which request it belongs to, by its stream. */
  readonly hasStreams: boolean;
  /** How many messages that are no requests may be on their way at once, if each costs a socket. */
  readonly maxPosts?: number;
  /** Rejects if the message was not delivered, or once it is certain that no answer will come. */
  send(message: Message, call?: Call): Promise<void>;
  /** The handshake is over and accepted. Until then, closing sends the server nothing. */
  agree?(revision: string): void;
  close(): void;
}

export interface Receiver {
  /** `relatedId` names the request on whose stream the message came. */
  receive(parsed: Parsed, relatedId?: string): void;
  /** The server may have restarted: finish what is in flight, and shake hands before any more. */
  retire(): void;
  close(cause: Refusal): void;
}

export function oversize(envelope: Envelope, limit: number): Invalid {
  const message = `It is larger than ${limit} bytes. The person can raise limits.max_response_bytes.`;
  return { kind: 'invalid', envelope, refusal: new Refusal('message-too-large', message) };
}
