import { errorCodeOf } from '../../../enforcement/refusal.js';
import { objectAt } from '../../../platform/json/values.js';
import type { AgentPeer, RequestContext, SendRequest } from '../../endpoint.js';
import { headerMirroredParams, toolParamHeaders } from '../../wire/mcp-headers.js';
import {
  createNotification,
  withMessageId,
  withNewId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { editListItems } from '../../wire/pages.js';
import { METHODS, statelessParamsFor } from '../../wire/protocol.js';
import type { CompletedHandshake } from '../handshake.js';
import { ToolCatalog } from './tool-catalog.js';

/** A checked connection to a server, which takes messages in the agent's protocol variant. */
export interface UpstreamSession {
  readonly handshake: CompletedHandshake;
  readonly tools: ToolCatalog;
  request(request: McpRequest, context: RequestContext): Promise<McpResponse>;
  /** Resolves once the notification is delivered, or delivery has failed. */
  notify(notification: McpNotification): Promise<void>;
}

/** A session that was opened with `initialize`. */
export class StatefulSession implements UpstreamSession {
  readonly tools: ToolCatalog;
  private initialized: Promise<void> | undefined;

  constructor(
    readonly handshake: CompletedHandshake,
    agent: AgentPeer,
  ) {
    this.tools = new ToolCatalog(this.send, agent);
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
    if (notification.method === METHODS.initialized) {
      await this.finishHandshake(notification);
    } else {
      await this.finishHandshake();
      await this.handshake.connection.post(notification);
    }
  }

  private readonly send: SendRequest = async (request, context) => {
    await this.finishHandshake();
    return await this.handshake.connection.request(request, context);
  };

  /**
   * Sends the agent's `initialized`, or ours after a reconnect (MCP 2025-11-25, Initialization).
   * Later messages wait for it, since over HTTP they could overtake it. If lost, it is sent again.
   */
  private finishHandshake(notification?: McpNotification): Promise<void> {
    this.initialized ??= this.handshake.connection
      .post(notification ?? createNotification(METHODS.initialized))
      .then((hasArrived) => {
        if (!hasArrived) {
          this.initialized = undefined;
        }
      });
    return this.initialized;
  }
}

/** A connection to a server of the stateless revision, 2026-07-28. */
export class StatelessSession implements UpstreamSession {
  readonly tools: ToolCatalog;

  constructor(
    readonly handshake: CompletedHandshake,
    agent: AgentPeer,
  ) {
    this.tools = new ToolCatalog(this.send, agent, statelessParamsFor(handshake.agentRequest));
  }

  async request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const { agentRequest, response, rediscover, connection } = this.handshake;
    if (request.method === METHODS.discover) {
      return request === agentRequest
        ? withMessageId(response, request.id)
        : rediscover(request, context);
    }
    if (request.method === METHODS.listen && agentRequest.method === METHODS.discover) {
      return this.listen(request, context);
    }
    if (request.method === 'tools/list') {
      const list = await this.tools.list(request, context);
      // An HTTP client must drop a tool with an invalid `x-mcp-header` (MCP 2026-07-28).
      const isInvalid = (tool: unknown): boolean => !headerMirroredParams(objectAt(tool));
      return connection.hasStreams ? editListItems(list, 'tools', isInvalid) : list;
    }
    const needsHeaders = request.method === 'tools/call' && connection.hasStreams;
    return needsHeaders ? this.callWithHeaders(request, context) : this.send(request, context);
  }

  async notify(notification: McpNotification): Promise<void> {
    await this.handshake.connection.post(notification);
  }

  /** Stays open even if the server has no subscriptions, since the policy can change the tools. */
  private async listen(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await this.send(request, context);
    const wantsTools = objectAt(request.params, 'notifications').toolsListChanged === true;
    if (response.error?.code !== errorCodeOf('unknown-method') || !wantsTools) {
      return response;
    }
    context.agent.notify(createNotification(METHODS.listenAck, '{"notifications":{}}'));
    return this.handshake.connection.untilClosed(context.signal);
  }

  private async callWithHeaders(
    request: McpRequest,
    context: RequestContext,
  ): Promise<McpResponse> {
    const headersNow = async (): Promise<RequestContext['paramHeaders']> => ({
      ...context.paramHeaders,
      ...toolParamHeaders(request, (await this.tools.find(request)) ?? {}),
    });
    const headers = await headersNow();
    const response = await this.send(request, { ...context, paramHeaders: headers });
    if (response.error?.code !== errorCodeOf('header-mismatch')) {
      return response;
    }
    // The server has not run the call. Its schema may have changed since we listed it.
    this.tools.forget();
    const corrected = await headersNow();
    if (JSON.stringify(corrected) === JSON.stringify(headers)) {
      return response;
    }
    const retried = await this.send(withNewId(request), { ...context, paramHeaders: corrected });
    return withMessageId(retried, request.id);
  }

  private readonly send: SendRequest = (request, context) =>
    this.handshake.connection.request(request, context);
}
