import { stringAt } from '../../platform/json/values.js';
import { withNewRequestId, type McpRequest } from './message.js';

/** Remembers a session's log level and subscriptions, to restore them in a new session. */
export class SessionRestorer {
  private readonly requests = new Map<string, McpRequest>();

  static isChangedBy(method: string | undefined = ''): boolean {
    return ['logging/setLevel', 'resources/subscribe', 'resources/unsubscribe'].includes(method);
  }

  /** Call this for a request that has succeeded. */
  observe(request: McpRequest): void {
    if (!SessionRestorer.isChangedBy(request.method)) {
      return;
    }
    const subscription = `resource ${stringAt(request.params, 'uri') ?? ''}`;
    if (request.method === 'logging/setLevel') {
      this.requests.set('level', request);
    } else if (request.method === 'resources/subscribe') {
      this.requests.set(subscription, request);
    } else {
      this.requests.delete(subscription);
    }
  }

  replay(): McpRequest[] {
    return Array.from(this.requests.values(), withNewRequestId);
  }
}
