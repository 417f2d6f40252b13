import { errorCodeOf } from '../../../enforcement/refusal.js';
import { objectAt } from '../../../platform/json/values.js';
import type { RequestContext, AgentPeer } from '../../endpoint.js';
import { headerMirroredParams, toolParamHeaders } from '../../wire/mcp-headers.js';
import {
  createNotification,
  newRequestId,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { filterListItems } from '../../wire/pages.js';
import {
  LISTEN_ACK_METHOD,
  DISCOVER_METHOD,
  LISTEN_METHOD,
  statelessParamsFor,
} from '../../wire/stateless.js';
import type { CompletedHandshake } from '../handshake.js';
import { ToolCatalog } from './tool-catalog.js';
import type { UpstreamSession } from './upstream-session.js';

/** A server of the stateless revision. */
export class StatelessSession implements UpstreamSession {
  readonly tools: ToolCatalog;

  constructor(
    readonly handshake: CompletedHandshake,
    agent: AgentPeer,
  ) {
    const params = statelessParamsFor(handshake.agentRequest);
    this.tools = new ToolCatalog({ params, agent, send: this.send });
  }

  async request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const { agentRequest: opener, response: greeting, rediscover, connection } = this.handshake;
    if (request.method === DISCOVER_METHOD) {
      return request === opener ? withMessageId(greeting, request.id) : rediscover(request, call);
    }
    if (request.method === LISTEN_METHOD && opener.method === DISCOVER_METHOD) {
      return this.listen(request, call);
    }
    if (request.method === 'tools/list') {
      const list = await this.tools.list(request, call);
      // The specification has an HTTP client drop a tool whose header annotations are not valid.
      return connection.hasStreams
        ? filterListItems(
            list,
            'tools',
            (tool) => headerMirroredParams(objectAt(tool)) !== undefined,
          )
        : list;
    }
    const needsHeaders = request.method === 'tools/call' && connection.hasStreams;
    return needsHeaders ? this.callWithHeaders(request, call) : this.send(request, call);
  }

  async notify(notification: McpNotification): Promise<void> {
    await this.handshake.connection.post(notification);
  }

  /** The rules can change the tools, so a listen stays open even if the server has none. */
  private async listen(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const response = await this.send(request, call);
    const wantsTools = objectAt(request.params, 'notifications').toolsListChanged === true;
    if (response.error?.code !== errorCodeOf('unknown-method') || !wantsTools) {
      return response;
    }
    call.agent.notify(createNotification(LISTEN_ACK_METHOD, '{"notifications":{}}'));
    return this.handshake.connection.untilClosed(call.signal);
  }

  private async callWithHeaders(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const headersNow = async (): Promise<RequestContext['paramHeaders']> => ({
      ...call.paramHeaders,
      ...toolParamHeaders(request, (await this.tools.find(request)) ?? {}),
    });
    const headers = await headersNow();
    const response = await this.send(request, { ...call, paramHeaders: headers });
    if (response.error?.code !== errorCodeOf('header-mismatch')) {
      return response;
    }
    // The server has not run the call. Its schema may have changed since we listed it.
    this.tools.forget();
    const corrected = await headersNow();
    if (JSON.stringify(corrected) === JSON.stringify(headers)) {
      return response;
    }
    const retry = withMessageId(request, newRequestId());
    return withMessageId(await this.send(retry, { ...call, paramHeaders: corrected }), request.id);
  }

  private readonly send = (request: McpRequest, call: RequestContext): Promise<McpResponse> =>
    this.handshake.connection.request(request, call);
}
