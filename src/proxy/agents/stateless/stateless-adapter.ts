import type { RefusalError } from '../../../enforcement/refusal.js';
import type { RequestContext, McpEndpoint, AgentPeer } from '../../endpoint.js';
import {
  editMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import {
  DISCOVER_METHOD,
  isBroadcastMethod,
  isStatelessMessage,
  LISTEN_METHOD,
} from '../../wire/stateless.js';
import { MultiRoundCalls } from './multi-round-calls.js';
import { AgentSubscriptions } from './subscriptions.js';

const CACHEABLE = new Set([
  DISCOVER_METHOD,
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'resources/read',
]);

/** In 2026-07-28, logs belong to a request, and elicitations have no completion notification. */
const ONLY_IN_SESSIONS = new Set(['notifications/message', 'notifications/elicitation/complete']);

/**
 * Adapts the inner endpoint to a stateless agent. Server requests become `input_required` results,
 * and notifications go to the matching subscriptions. An agent with a session is passed through.
 */
export class StatelessAgentAdapter implements McpEndpoint {
  private readonly inner: McpEndpoint;
  private readonly subscriptions = new AgentSubscriptions();
  private readonly calls = new MultiRoundCalls();
  private hasSession = false;

  constructor(agent: AgentPeer, openInner: (agent: AgentPeer) => McpEndpoint) {
    this.inner = openInner({
      request: (request, signal) =>
        this.hasSession ? agent.request(request, signal) : this.calls.ask(request, signal),
      notify: (notification) => {
        const { method } = notification;
        this.subscriptions.publish(notification);
        if (this.hasSession || !(isBroadcastMethod(method) || ONLY_IN_SESSIONS.has(method))) {
          agent.notify(notification);
        }
      },
    });
  }

  request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    if (isStatelessMessage(request)) {
      return this.requestStateless(request, context);
    }
    this.hasSession ||= request.method === 'initialize';
    return this.inner.request(request, context);
  }

  notify(notification: McpNotification): void {
    this.inner.notify(notification);
  }

  reconfigure(): void {
    this.inner.reconfigure();
  }

  close(cause: RefusalError): void {
    this.inner.close(cause);
    this.calls.close();
  }

  private async requestStateless(
    request: McpRequest,
    context: RequestContext,
  ): Promise<McpResponse> {
    const send = (outer: RequestContext): Promise<McpResponse> =>
      this.inner.request(request, outer);
    const response = await this.calls.run(request, context, (inner) =>
      request.method === LISTEN_METHOD
        ? this.subscriptions.listen(request, inner, send)
        : send(this.divertBroadcasts(inner)),
    );
    return addRequiredFields(request, response);
  }

  /** A stateful server may announce a list change on the stream of the call that caused it. */
  private divertBroadcasts(context: RequestContext): RequestContext {
    const notify = (notification: McpNotification): void => {
      if (isBroadcastMethod(notification.method)) {
        this.subscriptions.publish(notification);
      } else {
        context.agent.notify(notification);
      }
    };
    return { ...context, agent: { ...context.agent, notify } };
  }
}

/** Adds `resultType` and the caching fields, which 2026-07-28 requires, where they are missing. */
function addRequiredFields({ method }: McpRequest, response: McpResponse): McpResponse {
  const isCacheable =
    CACHEABLE.has(method) && (response.result.resultType ?? 'complete') === 'complete';
  const required = {
    resultType: '"complete"',
    ...(isCacheable && { ttlMs: '0', cacheScope: '"private"' }),
  };
  return Object.entries(required)
    .filter(([key]) => !response.error && !(key in response.result))
    .reduce((completed, [key, value]) => editMessage(completed, ['result', key], value), response);
}
