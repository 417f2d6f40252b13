import { stringAt } from '../../platform/json/values.js';
import { freshId, withId, type Request } from './message.js';

/** What an agent has set up in a session since the handshake, to be set up again in a new one. */
export class SessionState {
  private readonly requests = new Map<string, Request>();

  static isChangedBy(method: string | undefined = ''): boolean {
    return ['logging/setLevel', 'resources/subscribe', 'resources/unsubscribe'].includes(method);
  }

  /** Call this for a request that has succeeded. */
  observe(request: Request): void {
    if (!SessionState.isChangedBy(request.method)) {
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

  replay(): Request[] {
    return Array.from(this.requests.values(), (request) => withId(request, freshId()));
  }
}
