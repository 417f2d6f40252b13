import type { RefusalError } from '../../../enforcement/refusal.js';
import { objectAt, stringAt, stringsAt, type JsonObject } from '../../../platform/json/values.js';
import type { AgentPeer, McpEndpoint, RequestContext } from '../../endpoint.js';
import {
  editMessageFields,
  editMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import {
  isConnectionWideNotification,
  isStatelessMessage,
  LIST_CHANGED_FLAGS,
  META_KEYS,
  METHODS,
} from '../../wire/protocol.js';
import { InputRequiredBridge } from './multi-round-calls.js';

const CACHEABLE = new Set([
  METHODS.discover,
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'resources/read',
]);

/** In 2026-07-28, logs belong to a request, and elicitations have no completion notification. */
const ONLY_IN_SESSIONS = new Set(['notifications/message', 'notifications/elicitation/complete']);
const SUBSCRIPTION_ID = ['_meta', META_KEYS.subscriptionId];

interface Subscription {
  readonly filter: JsonObject;
  readonly send: (notification: McpNotification) => void;
}

/**
 * Adapts the inner endpoint to a stateless agent. Server requests become `input_required` results,
 * and notifications go to the matching subscriptions. An agent with a session is passed through.
 */
export class StatelessAgentAdapter implements McpEndpoint {
  private readonly inner: McpEndpoint;
  /** The agent's open `subscriptions/listen` requests. */
  private readonly subscriptions = new Set<Subscription>();
  private readonly calls = new InputRequiredBridge();
  private hasSession = false;

  constructor(agent: AgentPeer, openInner: (agent: AgentPeer) => McpEndpoint) {
    this.inner = openInner({
      request: (request, signal) =>
        this.hasSession ? agent.request(request, signal) : this.calls.ask(request, signal),
      notify: (notification) => {
        const { method } = notification;
        this.publish(notification);
        const needsSession = isConnectionWideNotification(method) || ONLY_IN_SESSIONS.has(method);
        if (this.hasSession || !needsSession) {
          agent.notify(notification);
        }
      },
    });
  }

  request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    if (isStatelessMessage(request)) {
      return this.sendStateless(request, context);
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

  private async sendStateless(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await this.calls.run(request, context, (inner) =>
      request.method === METHODS.listen
        ? this.listen(request, inner)
        : this.inner.request(request, this.divertBroadcasts(inner)),
    );
    return addRequiredFields(request, response);
  }

  /** A stateful server may announce a list change on the stream of the call that caused it. */
  private divertBroadcasts(context: RequestContext): RequestContext {
    const notify = (notification: McpNotification): void => {
      if (isConnectionWideNotification(notification.method)) {
        this.publish(notification);
      } else {
        context.agent.notify(notification);
      }
    };
    return { ...context, agent: { ...context.agent, notify } };
  }

  /** Forwards a listen request, and sets each notification's subscription id to the agent's id. */
  private async listen(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const filter = objectAt(request.params, 'notifications');
    const send = (notification: McpNotification): void =>
      context.agent.notify(editMessage(notification, ['params', ...SUBSCRIPTION_ID], request.id));
    const subscription = { filter, send };
    const notify = (message: McpNotification): void => {
      if (message.method !== METHODS.listenAck) {
        send(message);
        return;
      }
      // A reopened upstream session acknowledges again, but the agent gets only the first.
      if (!this.subscriptions.has(subscription)) {
        // A policy change can alter the tool list, even if the server never changes it.
        const flag = ['params', 'notifications', 'toolsListChanged'];
        send(filter.toolsListChanged === true ? editMessage(message, flag, 'true') : message);
        this.subscriptions.add(subscription);
      }
    };
    try {
      const agent = { ...context.agent, notify };
      const response = await this.inner.request(request, { ...context, agent });
      return response.error
        ? response
        : editMessage(response, ['result', ...SUBSCRIPTION_ID], request.id);
    } finally {
      this.subscriptions.delete(subscription);
    }
  }

  /** Delivers a notification from a stateful server, or our own, to the matching subscriptions. */
  private publish(notification: McpNotification): void {
    for (const { filter, send } of this.subscriptions) {
      if (isWanted(notification, filter)) {
        send(notification);
      }
    }
  }
}

/** Adds `resultType` and the caching fields, which 2026-07-28 requires, where they are missing. */
function addRequiredFields({ method }: McpRequest, response: McpResponse): McpResponse {
  const { result, error } = response;
  const isCacheable = CACHEABLE.has(method) && (result.resultType ?? 'complete') === 'complete';
  const required = {
    resultType: '"complete"',
    ...(isCacheable && { ttlMs: '0', cacheScope: '"private"' }),
  };
  const missing = Object.entries(required).filter(([key]) => !error && !(key in result));
  return editMessageFields(response, ['result'], Object.fromEntries(missing));
}

function isWanted({ method, params }: McpNotification, filter: JsonObject): boolean {
  if (method === 'notifications/resources/updated') {
    // An update may name a sub-resource of the subscribed resource.
    const uri = stringAt(params, 'uri') ?? '';
    return stringsAt(filter, 'resourceSubscriptions').some(
      (wanted) => uri === wanted || uri.startsWith(wanted.replace(/\/?$/, '/')),
    );
  }
  const [, list = ''] = /^notifications\/(\w+)\/list_changed$/.exec(method) ?? [];
  const flag = LIST_CHANGED_FLAGS.get(list);
  return flag !== undefined && filter[flag] === true;
}
