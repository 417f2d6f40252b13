import type { RequestContext, AgentPeer } from '../../endpoint.js';
import {
  createNotification,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import type { CompletedHandshake } from '../handshake.js';
import { ToolCatalog } from './tool-catalog.js';
import type { UpstreamSession } from './upstream-session.js';

export const INITIALIZED_METHOD = 'notifications/initialized';

/** A session that was opened with `initialize`. */
export class StatefulSession implements UpstreamSession {
  readonly tools: ToolCatalog;
  private initialized: Promise<void> | undefined;

  constructor(
    readonly handshake: CompletedHandshake,
    agent: AgentPeer,
  ) {
    this.tools = new ToolCatalog({ params: '{}', agent, send: this.send });
  }

  request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    if (request.method === 'initialize') {
      return Promise.resolve(withMessageId(this.handshake.response, request.id));
    }
    return request.method === 'tools/list'
      ? this.tools.list(request, context)
      : this.send(request, context);
  }

  async notify(notification: McpNotification): Promise<void> {
    if (notification.method === INITIALIZED_METHOD) {
      await this.finishHandshake(notification);
    } else {
      await this.finishHandshake();
      await this.handshake.connection.post(notification);
    }
  }

  private readonly send = async (
    request: McpRequest,
    context: RequestContext,
  ): Promise<McpResponse> => {
    await this.finishHandshake();
    return await this.handshake.connection.request(request, context);
  };

  /**
   * Sends the agent's `initialized`, or ours after a reconnect (MCP 2025-11-25, Initialization).
   * Later messages wait for it, since over HTTP they could overtake it. If lost, it is sent again.
   */
  private finishHandshake(notification?: McpNotification): Promise<void> {
    this.initialized ??= this.handshake.connection
      .post(notification ?? createNotification(INITIALIZED_METHOD))
      .then((hasArrived) => {
        if (!hasArrived) {
          this.initialized = undefined;
        }
      });
    return this.initialized;
  }
}
