import { setMaxListeners } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { readJsonAt, toJsonObject, writeJsonAt } from '../../platform/json/json-text.js';
import { stringsAt } from '../../platform/json/values.js';
import { toAbortSignal } from '../../platform/network/signal.js';
import type { RequestContext } from '../endpoint.js';
import { untilCancelled, waitAtMost } from '../rpc.js';
import {
  createNotification,
  editMessage,
  type McpNotification,
  type McpRequest,
} from '../wire/message.js';
import { METHODS } from '../wire/protocol.js';
import type { Backend, BackendSet } from './backend.js';
import { splitPrefixedTaskId, type ServerScopedName } from './names.js';
import type { BackendRouter } from './router.js';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

/** Fans `subscriptions/listen` out to all backends, and keeps it open when one restarts. */
export class AggregatedSubscriptions {
  private readonly open = new Set<(backend: Backend) => Promise<void>>();
  private readonly lifetime = new AbortController();

  constructor(
    private readonly backends: BackendSet,
    private readonly router: BackendRouter,
  ) {}

  async listen(request: McpRequest, context: RequestContext): Promise<never> {
    const signal = AbortSignal.any([toAbortSignal(context.signal), this.lifetime.signal]);
    setMaxListeners(0, signal);
    const wanted = (key: string): string[] => stringsAt(request.params, 'notifications', key);
    const shares = {
      resourceSubscriptions: await Promise.all(
        wanted('resourceSubscriptions').map((uri) => this.router.locate(uri, request, context)),
      ),
      taskIds: wanted('taskIds').map(splitPrefixedTaskId),
    };
    // No notification may precede the acknowledgment (MCP 2026-07-28, Subscriptions).
    let early: McpNotification[] | undefined = [];
    const notify = (notification: McpNotification): void => {
      if (early) {
        early.push(notification);
      } else {
        context.agent.notify(notification);
      }
    };
    // The resources that each server acknowledged. One that has not answered is assumed to agree.
    const granted = new Map<string, string[]>();
    const join = (backend: Backend): Promise<void> =>
      new Promise((resolve) => {
        const onJoined = (uris: string[] = []): void => {
          granted.set(backend.name, uris);
          resolve();
        };
        const own = { signal, agent: { ...context.agent, notify } };
        const narrowed = narrowTo(request, backend, shares);
        keepListening(backend, narrowed, own, onJoined).catch(() => resolve());
      });

    this.open.add(join);
    try {
      await waitAtMost(this.backends.waitMs, Promise.all(this.backends.all.map(join)));
      const uris = wanted('resourceSubscriptions').filter((_, index) => {
        const { server = '', name = '' } = shares.resourceSubscriptions[index] ?? {};
        return granted.get(server)?.includes(name) ?? this.backends.find(server) !== undefined;
      });
      context.agent.notify(acknowledge(request, uris));
      const held = early;
      early = undefined;
      held.forEach(notify);
      return await untilCancelled(signal).catch((error: unknown) => {
        this.lifetime.signal.throwIfAborted();
        throw error;
      });
    } finally {
      this.open.delete(join);
    }
  }

  addBackend(backend: Backend): void {
    this.open.forEach((join) => void join(backend));
  }

  close(cause: Error): void {
    this.lifetime.abort(cause);
  }
}

/** The listen request, narrowed to this backend's resources and tasks. */
function narrowTo(
  request: McpRequest,
  { name }: Backend,
  shares: Record<string, (ServerScopedName | undefined)[]>,
): McpRequest {
  return Object.entries(shares).reduce((shared, [key, origins]) => {
    const own = origins.flatMap((origin) => (origin?.server === name ? origin.name : []));
    const value = own.length > 0 ? JSON.stringify(own) : undefined;
    return editMessage(shared, ['params', 'notifications', key], value);
  }, request);
}

function acknowledge({ text, params }: McpRequest, uris: readonly string[]): McpNotification {
  const asked = readJsonAt(text, ['params', 'notifications']) ?? '{}';
  const isComplete = uris.length === resourcesIn(params).length;
  const filter = isComplete
    ? asked
    : writeJsonAt(asked, ['resourceSubscriptions'], JSON.stringify(uris));
  return createNotification(METHODS.listenAck, toJsonObject([['notifications', filter]]));
}

function resourcesIn(params: unknown): string[] {
  return stringsAt(params, 'notifications', 'resourceSubscriptions');
}

/**
 * Reopens a lost subscription with backoff. If the server refused the subscription, it is retried
 * after the server has next answered another request.
 */
async function keepListening(
  backend: Backend,
  request: McpRequest,
  context: RequestContext,
  onJoined: (uris?: string[]) => void,
): Promise<never> {
  let pause = FIRST_PAUSE_MS / 2;
  for (;;) {
    const attempt = { isJoined: false, startedAt: Date.now() };
    const notify = (notification: McpNotification): void => {
      if (notification.method === METHODS.listenAck) {
        attempt.isJoined = true;
        onJoined(resourcesIn(notification.params));
      } else {
        context.agent.notify(notification);
      }
    };
    await backend.request(request, { ...context, agent: { ...context.agent, notify } });
    onJoined();
    if (attempt.isJoined) {
      const hasLasted = Date.now() - attempt.startedAt > MAX_PAUSE_MS;
      pause = hasLasted ? FIRST_PAUSE_MS : Math.min(pause * 2, MAX_PAUSE_MS);
      await delay(pause, undefined, { signal: toAbortSignal(context.signal), ref: false });
    } else {
      await backend.nextAnswer(toAbortSignal(context.signal));
    }
  }
}
