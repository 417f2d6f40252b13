import type { RefusalError } from '../enforcement/refusal.js';
import type { AbortSignalLike } from '../platform/network/signal.js';
import type { McpHeaders } from './wire/mcp-headers.js';
import type { McpNotification, McpRequest, McpResponse } from './wire/message.js';

/** The way back to an agent, for what a server starts: progress, sampling, list changes. */
export interface AgentPeer {
  request(request: McpRequest, signal: AbortSignalLike): Promise<McpResponse>;
  notify(notification: McpNotification): void;
}

/** What accompanies one request on its way to a server. */
export interface RequestContext {
  /** Aborted when the agent cancels or goes away. */
  readonly signal: AbortSignalLike;
  /** Reaches the agent beside this request's answer. */
  readonly agent: AgentPeer;
  /** Runs just before each request goes to the server for this call, and throws to stop it. */
  readonly beforeSend?: (request: McpRequest) => void;
  /** The `Mcp-Param-*` headers of a stateless HTTP request. */
  readonly paramHeaders?: McpHeaders;
}

/** What an agent talks to. Each layer between a listener and a server is one of these. */
export interface McpEndpoint {
  request(request: McpRequest, call: RequestContext): Promise<McpResponse>;
  notify(notification: McpNotification): void;
  /** The config has changed. */
  reconfigure(): void;
  /** Lets the server go, and fails the requests in flight with `cause`. */
  close(cause: RefusalError): void;
}
