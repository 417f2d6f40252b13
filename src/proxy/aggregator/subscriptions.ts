import { setMaxListeners } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { toJsonObject, readJsonAt, writeJsonAt } from '../../platform/json/json-text.js';
import { stringsAt } from '../../platform/json/values.js';
import { toAbortSignal } from '../../platform/network/signal.js';
import type { RequestContext } from '../endpoint.js';
import { untilCancelled, waitAtMost } from '../rpc/cancellation.js';
import {
  createNotification,
  editMessage,
  type McpNotification,
  type McpRequest,
} from '../wire/message.js';
import { LISTEN_ACK_METHOD } from '../wire/stateless.js';
import type { BackendSet } from './backend-set.js';
import type { Backend } from './backend.js';
import type { ServerScopedName } from './names.js';
import type { BackendRouter } from './router.js';
import { splitTaskId } from './task-ids.js';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

/** Spreads a stateless agent's listens over all servers. They outlast any one server. */
export class AggregatedSubscriptions {
  private readonly open = new Set<(member: Backend) => Promise<void>>();
  private readonly lifetime = new AbortController();

  constructor(
    private readonly roster: BackendSet,
    private readonly router: BackendRouter,
  ) {}

  async listen(request: McpRequest, call: RequestContext): Promise<never> {
    const signal = AbortSignal.any([toAbortSignal(call.signal), this.lifetime.signal]);
    setMaxListeners(0, signal);
    const wanted = (key: string): string[] => stringsAt(request.params, 'notifications', key);
    const shares = {
      resourceSubscriptions: await Promise.all(
        wanted('resourceSubscriptions').map((uri) => this.router.locate(uri, request, call)),
      ),
      taskIds: wanted('taskIds').map(splitTaskId),
    };
    // Nothing may come before the acknowledgement.
    let early: McpNotification[] | undefined = [];
    const notify = (notification: McpNotification): void => {
      if (early) {
        early.push(notification);
      } else {
        call.agent.notify(notification);
      }
    };
    // The resources that each server has agreed to. One that has not answered yet may still.
    const granted = new Map<string, string[]>();
    const join = (member: Backend): Promise<void> =>
      new Promise((resolve) => {
        const onJoined = (uris: string[] = []): void => {
          granted.set(member.name, uris);
          resolve();
        };
        const own = { signal, agent: { ...call.agent, notify } };
        keepListening(member, shareOf(request, member, shares), own, onJoined).catch(() =>
          resolve(),
        );
      });

    this.open.add(join);
    try {
      await waitAtMost(this.roster.waitMs, Promise.all(this.roster.all.map(join)));
      const uris = wanted('resourceSubscriptions').filter((_, index) => {
        const { server = '', name = '' } = shares.resourceSubscriptions[index] ?? {};
        return granted.get(server)?.includes(name) ?? this.roster.find(server) !== undefined;
      });
      call.agent.notify(acknowledge(request, uris));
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

  addBackend(member: Backend): void {
    this.open.forEach((join) => void join(member));
  }

  close(cause: Error): void {
    this.lifetime.abort(cause);
  }
}

/** The listen with only those resources and tasks that are this server's. */
function shareOf(
  request: McpRequest,
  { name }: Backend,
  shares: Record<string, (ServerScopedName | undefined)[]>,
): McpRequest {
  return Object.entries(shares).reduce((shared, [key, origins]) => {
    const own = origins.flatMap((origin) => (origin?.server === name ? origin.name : []));
    return editMessage(
      shared,
      ['params', 'notifications', key],
      own.length > 0 ? JSON.stringify(own) : undefined,
    );
  }, request);
}

function acknowledge({ text, params }: McpRequest, uris: readonly string[]): McpNotification {
  const asked = readJsonAt(text, ['params', 'notifications']) ?? '{}';
  const isWhole = uris.length === resourcesIn(params).length;
  const filter = isWhole
    ? asked
    : writeJsonAt(asked, ['resourceSubscriptions'], JSON.stringify(uris));
  return createNotification(LISTEN_ACK_METHOD, toJsonObject([['notifications', filter]]));
}

function resourcesIn(params: unknown): string[] {
  return stringsAt(params, 'notifications', 'resourceSubscriptions');
}

/**
 * A listen that was lost is opened again after a pause. A server that would not open one is asked
 * again once it has answered something else.
 */
async function keepListening(
  member: Backend,
  request: McpRequest,
  call: RequestContext,
  onJoined: (uris?: string[]) => void,
): Promise<never> {
  let pause = FIRST_PAUSE_MS / 2;
  for (;;) {
    const attempt = { isJoined: false, startedAt: Date.now() };
    const notify = (notification: McpNotification): void => {
      if (notification.method === LISTEN_ACK_METHOD) {
        attempt.isJoined = true;
        onJoined(resourcesIn(notification.params));
      } else {
        call.agent.notify(notification);
      }
    };
    await member.request(request, { ...call, agent: { ...call.agent, notify } });
    onJoined();
    if (attempt.isJoined) {
      const hasLasted = Date.now() - attempt.startedAt > MAX_PAUSE_MS;
      pause = hasLasted ? FIRST_PAUSE_MS : Math.min(pause * 2, MAX_PAUSE_MS);
      await delay(pause, undefined, { signal: toAbortSignal(call.signal), ref: false });
    } else {
      await member.nextAnswer(toAbortSignal(call.signal));
    }
  }
}
