import type { RefusalError } from '../enforcement/refusal.js';
import type { AbortSignalLike } from '../platform/network/signal.js';
import type { McpHeaders } from './wire/mcp-headers.js';
import type { McpNotification, McpRequest, McpResponse } from './wire/message.js';

/** Sends an agent the messages that a server initiates, such as progress and sampling. */
export interface AgentPeer {
  request(request: McpRequest, signal: AbortSignalLike): Promise<McpResponse>;
  notify(notification: McpNotification): void;
}

/** The context that accompanies one request from the agent to the server. */
export interface RequestContext {
  /** Aborted when the agent cancels or goes away. */
  readonly signal: AbortSignalLike;
  /** Sends the agent messages that relate to this request. */
  readonly agent: AgentPeer;
  /** Runs just before each upstream request made for this one. It throws to prevent the send. */
  readonly beforeSend?: (request: McpRequest) => void;
  /** The `Mcp-Param-*` headers of a stateless HTTP request. */
  readonly paramHeaders?: McpHeaders;
}

/** Sends one request towards a server. */
export type SendRequest = (request: McpRequest, context: RequestContext) => Promise<McpResponse>;

/** Handles an agent's messages. Each layer between a listener and a server implements this. */
export interface McpEndpoint {
  request(request: McpRequest, context: RequestContext): Promise<McpResponse>;
  notify(notification: McpNotification): void;
  /** Applies a change of the config, the identity or the pins. */
  reconfigure(): void;
  /** Disconnects from the server, and fails the requests in flight with `cause`. */
  close(cause: RefusalError): void;
}
