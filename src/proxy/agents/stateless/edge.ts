import type { Refusal } from '../../../enforcement/refusal.js';
import type { Call, Endpoint, Peer } from '../../endpoint.js';
import { edit, type Notification, type Request, type Response } from '../../wire/message.js';
import { DISCOVER, isBroadcast, isStateless, LISTEN } from '../../wire/stateless.js';
import { InputRounds } from './input-rounds.js';
import { Subscriptions } from './subscriptions.js';

const CACHEABLE = new Set([
  DISCOVER,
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
export class StatelessEdge implements Endpoint {
  private readonly inner: Endpoint;
  private readonly subscriptions = new Subscriptions();
  private readonly rounds = new InputRounds();
  private hasSession = false;

  constructor(agent: Peer, openInner: (agent: Peer) => Endpoint) {
    this.inner = openInner({
      request: (request, signal) =>
        this.hasSession ? agent.request(request, signal) : this.rounds.ask(request, signal),
      notify: (notification) => {
        const { method } = notification;
        this.subscriptions.publish(notification);
        if (this.hasSession || !(isBroadcast(method) || ONLY_IN_SESSIONS.has(method))) {
          agent.notify(notification);
        }
      },
    });
  }

  request(request: Request, call: Call): Promise<Response> {
    if (isStateless(request)) {
      return this.requestAlone(request, call);
    }
    this.hasSession ||= request.method === 'initialize';
    return this.inner.request(request, call);
  }

  notify(notification: Notification): void {
    this.inner.notify(notification);
  }

  reconfigure(): void {
    this.inner.reconfigure();
  }

  close(cause: Refusal): void {
    this.inner.close(cause);
    this.rounds.close();
  }

  private async requestAlone(request: Request, call: Call): Promise<Response> {
    const send = (outer: Call): Promise<Response> => this.inner.request(request, outer);
    const response = await this.rounds.run(request, call, (round) =>
      request.method === LISTEN
        ? this.subscriptions.listen(request, round, send)
        : send(this.divertBroadcasts(round)),
    );
    return complete(request, response);
  }

  /** An older server may announce a list change on the stream of the call that caused it. */
  private divertBroadcasts(call: Call): Call {
    const notify = (notification: Notification): void => {
      if (isBroadcast(notification.method)) {
        this.subscriptions.publish(notification);
      } else {
        call.agent.notify(notification);
      }
    };
    return { ...call, agent: { ...call.agent, notify } };
  }
}

/** Adds what this revision requires of a result that an older server, or the firewall, made. */
function complete({ method }: Request, response: Response): Response {
  const isCacheable =
    CACHEABLE.has(method) && (response.result.resultType ?? 'complete') === 'complete';
  const required = {
    resultType: '"complete"',
    ...(isCacheable && { ttlMs: '0', cacheScope: '"private"' }),
  };
  return Object.entries(required)
    .filter(([key]) => !response.error && !(key in response.result))
    .reduce((completed, [key, value]) => edit(completed, ['result', key], value), response);
}
