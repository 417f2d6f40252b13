import { rpcErrorCodeOf, quoteName, RefusalError } from '../../../enforcement/refusal.js';
import {
  arrayAt,
  isObject,
  objectAt,
  stringAt,
  type JsonObject,
} from '../../../platform/json/values.js';
import type { AgentPeer, RequestContext, SendRequest } from '../../endpoint.js';
import { headerMirroredParams, toolParamHeaders } from '../../wire/mcp-headers.js';
import {
  createNotification,
  createRequest,
  withMessageId,
  withNewRequestId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { collectListPages, editListItems } from '../../wire/pages.js';
import { METHODS, statelessParamsFor } from '../../wire/protocol.js';
import { SessionExpiredError } from '../errors.js';
import type { CompletedHandshake } from '../handshake.js';

const LIST_TIMEOUT_MS = 5000;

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
    return needsHeaders ? this.sendToolCall(request, context) : this.send(request, context);
  }

  async notify(notification: McpNotification): Promise<void> {
    await this.handshake.connection.post(notification);
  }

  /** Stays open even if the server has no subscriptions, since the policy can change the tools. */
  private async listen(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await this.send(request, context);
    const wantsTools = objectAt(request.params, 'notifications').toolsListChanged === true;
    if (response.error?.code !== rpcErrorCodeOf('unknown-method') || !wantsTools) {
      return response;
    }
    context.agent.notify(createNotification(METHODS.listenAck, '{"notifications":{}}'));
    return this.handshake.connection.untilClosed(context.signal);
  }

  private async sendToolCall(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const headersNow = async (): Promise<RequestContext['paramHeaders']> => ({
      ...context.paramHeaders,
      ...toolParamHeaders(request, (await this.tools.find(request)) ?? {}),
    });
    const headers = await headersNow();
    const response = await this.send(request, { ...context, paramHeaders: headers });
    if (response.error?.code !== rpcErrorCodeOf('header-mismatch')) {
      return response;
    }
    // The server has not run the call. Its schema may have changed since we listed it.
    this.tools.forget();
    const corrected = await headersNow();
    if (JSON.stringify(corrected) === JSON.stringify(headers)) {
      return response;
    }
    const retry = this.send(withNewRequestId(request), { ...context, paramHeaders: corrected });
    return withMessageId(await retry, request.id);
  }

  private readonly send: SendRequest = (request, context) =>
    this.handshake.connection.request(request, context);
}

/** Caches a server's tool definitions from the agent's `tools/list`, or fetches them on demand. */
class ToolCatalog {
  private tools: Promise<readonly JsonObject[]> | undefined;

  constructor(
    private readonly send: SendRequest,
    private readonly agent: AgentPeer,
    /** The `params` of a list request of our own. */
    private readonly params = '{}',
  ) {}

  /** Returns the whole list as one page. */
  async list(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const list = await this.collect(request, context);
    if (!list.error && request.params.cursor === undefined) {
      this.tools = Promise.resolve(toolsOf(list));
    }
    return list;
  }

  /** Rejects if the server fails to list them. A failure is not kept: the next call asks again. */
  all(): Promise<readonly JsonObject[]> {
    if (!this.tools) {
      const tools = (this.tools = this.fetch());
      tools.catch(() => this.tools === tools && this.forget());
    }
    return this.tools;
  }

  /**
   * The definition of the tool that `request` names. It is empty for a tool that is not listed, and
   * missing if the server fails to list its tools.
   */
  async find(request: Pick<McpRequest, 'params'>): Promise<JsonObject | undefined> {
    const tools = await this.all().catch((error: unknown) => {
      if (error instanceof SessionExpiredError) {
        throw error;
      }
      return undefined;
    });
    return tools && (tools.findLast(({ name }) => name === request.params.name) ?? {});
  }

  forget(): void {
    this.tools = undefined;
  }

  private collect(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    return collectListPages(request, 'tools', (page) => this.send(page, context));
  }

  private async fetch(): Promise<readonly JsonObject[]> {
    const context = { signal: AbortSignal.timeout(LIST_TIMEOUT_MS), agent: this.agent };
    const request = createRequest('tools/list', this.params);
    const list = await this.collect(request, context).catch((error: unknown) => {
      throw context.signal.aborted ? unlisted('it did not answer in time') : error;
    });
    if (list.error && list.error.code !== rpcErrorCodeOf('unknown-method')) {
      throw unlisted(`it answered ${quoteName(stringAt(list.error, 'message') ?? '')}`);
    }
    return toolsOf(list);
  }
}

function toolsOf({ result }: McpResponse): JsonObject[] {
  return arrayAt(result, 'tools').filter(isObject);
}

function unlisted(why: string): RefusalError {
  const message = `The server's tools could not be checked: ${why}.`;
  return new RefusalError('upstream-unavailable', message);
}
