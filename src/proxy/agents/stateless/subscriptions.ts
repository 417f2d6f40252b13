import { objectAt, stringAt, stringsAt, type JsonObject } from '../../../platform/json/values.js';
import type { Call } from '../../endpoint.js';
import { edit, type Notification, type Request, type Response } from '../../wire/message.js';
import { ACKNOWLEDGED, LIST_FLAGS, META } from '../../wire/stateless.js';

interface Subscription {
  readonly filter: JsonObject;
  readonly send: (notification: Notification) => void;
}

/** The open `subscriptions/listen` requests of a stateless agent. */
export class Subscriptions {
  private readonly open = new Set<Subscription>();

  /** A stateless server's own stream passes through, marked with the id that the agent chose. */
  async listen(
    request: Request,
    call: Call,
    forward: (call: Call) => Promise<Response>,
  ): Promise<Response> {
    const filter = objectAt(request.params, 'notifications');
    const send = (notification: Notification): void =>
      call.agent.notify(edit(notification, ['params', '_meta', META.subscriptionId], request.id));
    const subscription = { filter, send };
    const notify = (notification: Notification): void => {
      if (notification.method !== ACKNOWLEDGED) {
        send(notification);
        return;
      }
      // A listen is acknowledged again when its server's session has been reopened.
      if (this.open.has(subscription)) {
        return;
      }
      // The rules can change the tools, whether or not the server's own ever do.
      const flag = ['params', 'notifications', 'toolsListChanged'];
      send(filter.toolsListChanged === true ? edit(notification, flag, 'true') : notification);
      this.open.add(subscription);
    };
    try {
      const response = await forward({ ...call, agent: { ...call.agent, notify } });
      return response.error
        ? response
        : edit(response, ['result', '_meta', META.subscriptionId], request.id);
    } finally {
      this.open.delete(subscription);
    }
  }

  /** For a notification that came outside any listen: from an older server, or from the firewall. */
  publish(notification: Notification): void {
    for (const { filter, send } of this.open) {
      if (isWanted(notification, filter)) {
        send(notification);
      }
    }
  }
}

function isWanted({ method, params }: Notification, filter: JsonObject): boolean {
  if (method === 'notifications/resources/updated') {
    // An update may name a part of the resource that was subscribed to.
    const uri = stringAt(params, 'uri') ?? '';
    return stringsAt(filter, 'resourceSubscriptions').some(
      (wanted) => uri === wanted || uri.startsWith(wanted.replace(/\/?$/, '/')),
    );
  }
  const [, list = ''] = /^notifications\/(\w+)\/list_changed$/.exec(method) ?? [];
  const flag = LIST_FLAGS.get(list);
  return flag !== undefined && filter[flag] === true;
}
