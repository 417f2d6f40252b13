import type { RefusalError } from '../../enforcement/refusal.js';
import type { RequestContext } from '../endpoint.js';
import type { McpMessage } from '../wire/message.js';
import type { ParsedFrame } from '../wire/parse.js';

/** Carries messages to and from one server, without interpreting them. */
export interface UpstreamTransport {
  /** Whether each request has its own stream, which shows what a server's message relates to. */
  readonly hasStreams: boolean;
  /** How many notifications and responses may be in flight at once, if each needs a socket. */
  readonly maxPosts?: number;
  /** Rejects if the message was not delivered, or once it is certain that no answer will come. */
  send(message: McpMessage, context?: RequestContext): Promise<void>;
  /** Marks the handshake as accepted. Before that, `close` sends the server nothing. */
  accept?(revision: string): void;
  close(): void;
}

export interface TransportReceiver {
  /** `relatedId` names the request on whose stream the message came. */
  receive(parsed: ParsedFrame, relatedId?: string): void;
  /** The server may have restarted. Requests in flight finish, and new ones reconnect. */
  retire(): void;
  close(cause: RefusalError): void;
}
