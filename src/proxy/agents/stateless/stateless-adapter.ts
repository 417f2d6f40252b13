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

/** A stateless agent hears logs only beside a call, and has no elicitation ids. */
const ONLY_IN_SESSIONS = new Set(['notifications/message', 'notifications/elicitation/complete']);

/**
 * Faces a stateless agent, which takes no requests and hears only what it listens for. What lies
 * behind may send both, as in a session. An agent that has opened a session passes straight through.
 */
export class StatelessAgentAdapter implements McpEndpoint {
  private readonly inner: McpEndpoint;
  private readonly subscriptions = new AgentSubscriptions();
  private readonly rounds = new MultiRoundCalls();
  private hasSession = false;

  constructor(agent: AgentPeer, openInner: (agent: AgentPeer) => McpEndpoint) {
    this.inner = openInner({
      request: (request, signal) =>
        this.hasSession ? agent.request(request, signal) : this.rounds.ask(request, signal),
      notify: (notification) => {
        const { method } = notification;
        this.subscriptions.publish(notification);
        if (this.hasSession || !(isBroadcastMethod(method) || ONLY_IN_SESSIONS.has(method))) {
          agent.notify(notification);
        }
      },
    });
  }

  request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    if (isStatelessMessage(request)) {
      return this.requestAlone(request, call);
    }
    this.hasSession ||= request.method === 'initialize';
    return this.inner.request(request, call);
  }

  notify(notification: McpNotification): void {
    this.inner.notify(notification);
  }

  reconfigure(): void {
    this.inner.reconfigure();
  }

  close(cause: RefusalError): void {
    this.inner.close(cause);
    this.rounds.close();
  }

  private async requestAlone(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const send = (outer: RequestContext): Promise<McpResponse> =>
      this.inner.request(request, outer);
    const response = await this.rounds.run(request, call, (round) =>
      request.method === LISTEN_METHOD
        ? this.subscriptions.listen(request, round, send)
        : send(this.divertBroadcasts(round)),
    );
    return complete(request, response);
  }

  /** An older server may announce a list change on the stream of the call that caused it. */
  private divertBroadcasts(call: RequestContext): RequestContext {
    const notify = (notification: McpNotification): void => {
      if (isBroadcastMethod(notification.method)) {
        this.subscriptions.publish(notification);
      } else {
        call.agent.notify(notification);
      }
    };
    return { ...call, agent: { ...call.agent, notify } };
  }
}

/** Adds what this revision requires of a result that an older server, or the firewall, made. */
function complete({ method }: McpRequest, response: McpResponse): McpResponse {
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
