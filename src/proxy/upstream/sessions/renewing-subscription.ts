import { setTimeout as delay } from 'node:timers/promises';
import { RefusalError } from '../../../enforcement/refusal.js';
import { arrayAt } from '../../../platform/json/values.js';
import type { AgentPeer } from '../../endpoint.js';
import {
  createResult,
  editMessage,
  newRequestId,
  refusalResponse,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { LISTEN_ACK_METHOD, META_KEYS } from '../../wire/stateless.js';
import type { UpstreamSession } from './upstream-session.js';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

/** A `subscriptions/listen` request that is sent again whenever the server ends it. */
export class RenewingSubscription {
  /** An empty result once the server has confirmed, or the error with which it declined. */
  readonly opened: Promise<McpResponse>;
  private readonly lifetime = new AbortController();

  constructor(
    private readonly server: UpstreamSession,
    private readonly request: McpRequest,
    private readonly agent: AgentPeer,
  ) {
    this.opened = new Promise((resolve) => void this.keepOpen(resolve));
  }

  stop(): void {
    this.lifetime.abort();
  }

  /** A server declines a resource by omitting it from the acknowledgment (MCP 2026-07-28). */
  private confirm({ params }: McpNotification): McpResponse {
    const { id, params: wanted } = this.request;
    const count = (of: unknown): number =>
      arrayAt(of, 'notifications', 'resourceSubscriptions').length;
    return count(params) < count(wanted)
      ? refusalResponse(
          new RefusalError('invalid-params', 'The server will not report on this resource.'),
          id,
        )
      : createResult(id);
  }

  private async keepOpen(onOpened: (response: McpResponse) => void): Promise<void> {
    const { signal } = this.lifetime;
    const notify = (notification: McpNotification): void => {
      if (notification.method === LISTEN_ACK_METHOD) {
        onOpened(this.confirm(notification));
      } else {
        this.agent.notify(
          editMessage(notification, ['params', '_meta', META_KEYS.subscriptionId], undefined),
        );
      }
    };
    const context = { signal, agent: { ...this.agent, notify } };
    let pause = FIRST_PAUSE_MS;
    do {
      const openedAt = Date.now();
      try {
        const response = await this.server.request(
          withMessageId(this.request, newRequestId()),
          context,
        );
        onOpened(response);
        if (response.error) {
          return;
        }
      } catch (error) {
        onOpened(refusalResponse(RefusalError.from(error)));
      }
      pause = Date.now() - openedAt > pause ? FIRST_PAUSE_MS : Math.min(pause * 2, MAX_PAUSE_MS);
      await delay(pause, undefined, { ref: false });
    } while (!signal.aborted && this.server.handshake.connection.isUsable);
  }
}
