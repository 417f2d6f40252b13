import type { Call, Peer } from '../../endpoint.js';
import {
  createNotification,
  withId,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import type { Handshake } from '../handshake.js';
import type { Link } from './link.js';
import { ToolCatalog } from './tool-catalog.js';

export const INITIALIZED = 'notifications/initialized';

/** A session that was opened with `initialize`. */
export class SessionLink implements Link {
  readonly tools: ToolCatalog;
  private initialized: Promise<void> | undefined;

  constructor(
    readonly handshake: Handshake,
    agent: Peer,
  ) {
    this.tools = new ToolCatalog({ params: '{}', agent, send: this.send });
  }

  request(request: Request, call: Call): Promise<Response> {
    if (request.method === 'initialize') {
      return Promise.resolve(withId(this.handshake.greeting, request.id));
    }
    return request.method === 'tools/list'
      ? this.tools.list(request, call)
      : this.send(request, call);
  }

  async notify(notification: Notification): Promise<void> {
    if (notification.method === INITIALIZED) {
      await this.finishHandshake(notification);
    } else {
      await this.finishHandshake();
      await this.handshake.connection.post(notification);
    }
  }

  private readonly send = async (request: Request, call: Call): Promise<Response> => {
    await this.finishHandshake();
    return await this.handshake.connection.request(request, call);
  };

  /**
   * Sends the agent's `initialized`, or ours after a reconnect. What follows waits for it, since
   * over HTTP it could otherwise arrive first. If it is lost, it is sent again before the next.
   */
  private finishHandshake(notification?: Notification): Promise<void> {
    this.initialized ??= this.handshake.connection
      .post(notification ?? createNotification(INITIALIZED))
      .then((hasArrived) => {
        if (!hasArrived) {
          this.initialized = undefined;
        }
      });
    return this.initialized;
  }
}
