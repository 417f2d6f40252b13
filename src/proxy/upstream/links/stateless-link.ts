import { codeOf } from '../../../enforcement/refusal.js';
import { objectAt } from '../../../platform/json/values.js';
import type { Call, Peer } from '../../endpoint.js';
import { mirroredParams, paramHeaders } from '../../wire/mcp-headers.js';
import {
  createNotification,
  freshId,
  withId,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import { filterItems } from '../../wire/pages.js';
import { ACKNOWLEDGED, DISCOVER, LISTEN, paramsOnBehalfOf } from '../../wire/stateless.js';
import type { Handshake } from '../handshake.js';
import type { Link } from './link.js';
import { ToolCatalog } from './tool-catalog.js';

/** A server of the stateless revision. */
export class StatelessLink implements Link {
  readonly tools: ToolCatalog;

  constructor(
    readonly handshake: Handshake,
    agent: Peer,
  ) {
    const params = paramsOnBehalfOf(handshake.opener);
    this.tools = new ToolCatalog({ params, agent, send: this.send });
  }

  async request(request: Request, call: Call): Promise<Response> {
    const { opener, greeting, rediscover, connection } = this.handshake;
    if (request.method === DISCOVER) {
      return request === opener ? withId(greeting, request.id) : rediscover(request, call);
    }
    if (request.method === LISTEN && opener.method === DISCOVER) {
      return this.listen(request, call);
    }
    if (request.method === 'tools/list') {
      const list = await this.tools.list(request, call);
      // The specification has an HTTP client drop a tool whose header annotations are not valid.
      return connection.hasStreams
        ? filterItems(list, 'tools', (tool) => mirroredParams(objectAt(tool)) !== undefined)
        : list;
    }
    const needsHeaders = request.method === 'tools/call' && connection.hasStreams;
    return needsHeaders ? this.callWithHeaders(request, call) : this.send(request, call);
  }

  async notify(notification: Notification): Promise<void> {
    await this.handshake.connection.post(notification);
  }

  /** The rules can change the tools, so a listen stays open even if the server has none. */
  private async listen(request: Request, call: Call): Promise<Response> {
    const response = await this.send(request, call);
    const wantsTools = objectAt(request.params, 'notifications').toolsListChanged === true;
    if (response.error?.code !== codeOf('unknown-method') || !wantsTools) {
      return response;
    }
    call.agent.notify(createNotification(ACKNOWLEDGED, '{"notifications":{}}'));
    return this.handshake.connection.untilClosed(call.signal);
  }

  private async callWithHeaders(request: Request, call: Call): Promise<Response> {
    const headersNow = async (): Promise<Call['paramHeaders']> => ({
      ...call.paramHeaders,
      ...paramHeaders(request, (await this.tools.find(request)) ?? {}),
    });
    const headers = await headersNow();
    const response = await this.send(request, { ...call, paramHeaders: headers });
    if (response.error?.code !== codeOf('header-mismatch')) {
      return response;
    }
    // The server has not run the call. Its schema may have changed since we listed it.
    this.tools.forget();
    const corrected = await headersNow();
    if (JSON.stringify(corrected) === JSON.stringify(headers)) {
      return response;
    }
    const retry = withId(request, freshId());
    return withId(await this.send(retry, { ...call, paramHeaders: corrected }), request.id);
  }

  private readonly send = (request: Request, call: Call): Promise<Response> =>
    this.handshake.connection.request(request, call);
}
