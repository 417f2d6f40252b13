import type { RequestContext } from '../../endpoint.js';
import type { McpNotification, McpRequest, McpResponse } from '../../wire/message.js';
import type { CompletedHandshake } from '../handshake.js';
import type { ToolCatalog } from './tool-catalog.js';

/** A checked connection to a server, which takes messages in the agent's protocol variant. */
export interface UpstreamSession {
  readonly handshake: CompletedHandshake;
  readonly tools: ToolCatalog;
  request(request: McpRequest, context: RequestContext): Promise<McpResponse>;
  /** Resolves once the notification is delivered, or delivery has failed. */
  notify(notification: McpNotification): Promise<void>;
}
