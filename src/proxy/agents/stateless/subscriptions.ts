import { objectAt, stringAt, stringsAt, type JsonObject } from '../../../platform/json/values.js';
import type { RequestContext } from '../../endpoint.js';
import {
  editMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { LISTEN_ACK_METHOD, LIST_CHANGED_FLAGS, META_KEYS } from '../../wire/stateless.js';

interface Subscription {
  readonly filter: JsonObject;
  readonly send: (notification: McpNotification) => void;
}

/** The open `subscriptions/listen` requests of a stateless agent. */
export class AgentSubscriptions {
  private readonly open = new Set<Subscription>();

  /** Forwards a listen request, and sets each notification's subscription id to the agent's id. */
  async listen(
    request: McpRequest,
    context: RequestContext,
    forward: (context: RequestContext) => Promise<McpResponse>,
  ): Promise<McpResponse> {
    const filter = objectAt(request.params, 'notifications');
    const send = (notification: McpNotification): void =>
      context.agent.notify(
        editMessage(notification, ['params', '_meta', META_KEYS.subscriptionId], request.id),
      );
    const subscription = { filter, send };
    const notify = (notification: McpNotification): void => {
      if (notification.method !== LISTEN_ACK_METHOD) {
        send(notification);
        return;
      }
      // A reopened upstream session acknowledges again, but the agent gets only the first.
      if (this.open.has(subscription)) {
        return;
      }
      // A policy change can alter the tool list, even if the server never changes it.
      const flag = ['params', 'notifications', 'toolsListChanged'];
      send(
        filter.toolsListChanged === true ? editMessage(notification, flag, 'true') : notification,
      );
      this.open.add(subscription);
    };
    try {
      const response = await forward({ ...context, agent: { ...context.agent, notify } });
      return response.error
        ? response
        : editMessage(response, ['result', '_meta', META_KEYS.subscriptionId], request.id);
    } finally {
      this.open.delete(subscription);
    }
  }

  /** Delivers a notification from a stateful server, or our own, to the matching subscriptions. */
  publish(notification: McpNotification): void {
    for (const { filter, send } of this.open) {
      if (isWanted(notification, filter)) {
        send(notification);
      }
    }
  }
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
