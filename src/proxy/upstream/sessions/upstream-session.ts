import type { RequestContext } from '../../endpoint.js';
import type { McpNotification, McpRequest, McpResponse } from '../../wire/message.js';
import type { CompletedHandshake } from '../handshake.js';
import type { ToolCatalog } from './tool-catalog.js';

/** A verified connection to a server, which takes an agent's messages as the agent sends them. */
export interface UpstreamSession {
  readonly handshake: CompletedHandshake;
  readonly tools: ToolCatalog;
  request(request: McpRequest, call: RequestContext): Promise<McpResponse>;
  /** Resolves once the server has taken it, or never will. */
  notify(notification: McpNotification): Promise<void>;
}
