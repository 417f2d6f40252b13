import { setTimeout as delay } from 'node:timers/promises';
import { Refusal } from '../../../enforcement/refusal.js';
import { arrayAt } from '../../../platform/json/values.js';
import type { Peer } from '../../endpoint.js';
import {
  createResult,
  edit,
  freshId,
  refusalResponse,
  withId,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import { ACKNOWLEDGED, META } from '../../wire/stateless.js';
import type { Link } from './link.js';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

/** A listen that is opened again when the server ends it, as a session's subscription would last. */
export class StandingListen {
  /** An empty result once the server has confirmed, or the error with which it declined. */
  readonly opened: Promise<Response>;
  private readonly lifetime = new AbortController();

  constructor(
    private readonly server: Link,
    private readonly request: Request,
    private readonly agent: Peer,
  ) {
    this.opened = new Promise((resolve) => void this.keepOpen(resolve));
  }

  stop(): void {
    this.lifetime.abort();
  }

  /** A server declines a resource by leaving it out of its acknowledgement. */
  private confirm({ params }: Notification): Response {
    const { id, params: wanted } = this.request;
    const count = (of: unknown): number =>
      arrayAt(of, 'notifications', 'resourceSubscriptions').length;
    return count(params) < count(wanted)
      ? refusalResponse(
          new Refusal('invalid-params', 'The server will not report on this resource.'),
          id,
        )
      : createResult(id);
  }

  private async keepOpen(onOpened: (response: Response) => void): Promise<void> {
    const { signal } = this.lifetime;
    const notify = (notification: Notification): void => {
      if (notification.method === ACKNOWLEDGED) {
        onOpened(this.confirm(notification));
      } else {
        this.agent.notify(edit(notification, ['params', '_meta', META.subscriptionId], undefined));
      }
    };
    const call = { signal, agent: { ...this.agent, notify } };
    let pause = FIRST_PAUSE_MS;
    do {
      const openedAt = Date.now();
      try {
        const response = await this.server.request(withId(this.request, freshId()), call);
        onOpened(response);
        if (response.error) {
          return;
        }
      } catch (error) {
        onOpened(refusalResponse(Refusal.from(error)));
      }
      pause = Date.now() - openedAt > pause ? FIRST_PAUSE_MS : Math.min(pause * 2, MAX_PAUSE_MS);
      await delay(pause, undefined, { ref: false });
    } while (!signal.aborted && this.server.handshake.connection.isUsable);
  }
}
