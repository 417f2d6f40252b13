import { RefusalError } from '../../enforcement/refusal.js';
import type { RequestContext } from '../endpoint.js';
import type { MessageEnvelope } from '../wire/envelope.js';
import type { McpMessage } from '../wire/message.js';
import type { InvalidMessage, ParsedFrame } from '../wire/parse.js';

/** Carries messages to one server and back. It knows nothing of what they mean. */
export interface UpstreamTransport {
  /** Whether a message from the server says which request it belongs to, by its stream. */
  readonly hasStreams: boolean;
  /** How many messages that are no requests may be on their way at once, if each costs a socket. */
  readonly maxPosts?: number;
  /** Rejects if the message was not delivered, or once it is certain that no answer will come. */
  send(message: McpMessage, call?: RequestContext): Promise<void>;
  /** The handshake is over and accepted. Until then, closing sends the server nothing. */
  agree?(revision: string): void;
  close(): void;
}

export interface TransportReceiver {
  /** `relatedId` names the request on whose stream the message came. */
  receive(parsed: ParsedFrame, relatedId?: string): void;
  /** The server may have restarted: finish what is in flight, and shake hands before any more. */
  retire(): void;
  close(cause: RefusalError): void;
}

export function oversizeResponse(envelope: MessageEnvelope, limit: number): InvalidMessage {
  const message = `It is larger than ${limit} bytes. The person can raise limits.max_response_bytes.`;
  return { kind: 'invalid', envelope, refusal: new RefusalError('message-too-large', message) };
}
