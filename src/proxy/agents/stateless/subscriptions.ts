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

  /** A stateless server's own stream passes through, marked with the id that the agent chose. */
  async listen(
    request: McpRequest,
    call: RequestContext,
    forward: (call: RequestContext) => Promise<McpResponse>,
  ): Promise<McpResponse> {
    const filter = objectAt(request.params, 'notifications');
    const send = (notification: McpNotification): void =>
      call.agent.notify(
        editMessage(notification, ['params', '_meta', META_KEYS.subscriptionId], request.id),
      );
    const subscription = { filter, send };
    const notify = (notification: McpNotification): void => {
      if (notification.method !== LISTEN_ACK_METHOD) {
        send(notification);
        return;
      }
      // A listen is acknowledged again when its server's session has been reopened.
      if (this.open.has(subscription)) {
        return;
      }
      // The rules can change the tools, whether or not the server's own ever do.
      const flag = ['params', 'notifications', 'toolsListChanged'];
      send(
        filter.toolsListChanged === true ? editMessage(notification, flag, 'true') : notification,
      );
      this.open.add(subscription);
    };
    try {
      const response = await forward({ ...call, agent: { ...call.agent, notify } });
      return response.error
        ? response
        : editMessage(response, ['result', '_meta', META_KEYS.subscriptionId], request.id);
    } finally {
      this.open.delete(subscription);
    }
  }

  /** For a notification that came outside any listen: from an older server, or from the firewall. */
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
    // An update may name a part of the resource that was subscribed to.
    const uri = stringAt(params, 'uri') ?? '';
    return stringsAt(filter, 'resourceSubscriptions').some(
      (wanted) => uri === wanted || uri.startsWith(wanted.replace(/\/?$/, '/')),
    );
  }
  const [, list = ''] = /^notifications\/(\w+)\/list_changed$/.exec(method) ?? [];
  const flag = LIST_CHANGED_FLAGS.get(list);
  return flag !== undefined && filter[flag] === true;
}
