import { setMaxListeners } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { toAbortSignal } from '../../network/signal.js';
import { stringsAt } from '../../platform/json/values.js';
import type { Call } from '../endpoint.js';
import { untilCancelled, within } from '../rpc/cancellation.js';
import { objectOf, readJson, writeJson } from '../wire/json-text.js';
import { createNotification, edit, type Notification, type Request } from '../wire/message.js';
import { ACKNOWLEDGED } from '../wire/stateless.js';
import type { Member } from './member.js';
import type { Origin } from './names.js';
import type { Roster } from './roster.js';
import type { Router } from './router.js';
import { splitTaskId } from './task-ids.js';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

/** Spreads a stateless agent's listens over all servers. They outlast any one server. */
export class Listens {
  private readonly open = new Set<(member: Member) => Promise<void>>();
  private readonly lifetime = new AbortController();

  constructor(
    private readonly roster: Roster,
    private readonly router: Router,
  ) {}

  async listen(request: Request, call: Call): Promise<never> {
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
    let early: Notification[] | undefined = [];
    const notify = (notification: Notification): void => {
      if (early) {
        early.push(notification);
      } else {
        call.agent.notify(notification);
      }
    };
    // The resources that each server has agreed to. One that has not answered yet may still.
    const granted = new Map<string, string[]>();
    const join = (member: Member): Promise<void> =>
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
      await within(this.roster.waitMs, Promise.all(this.roster.members.map(join)));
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

  welcome(member: Member): void {
    this.open.forEach((join) => void join(member));
  }

  close(cause: Error): void {
    this.lifetime.abort(cause);
  }
}

/** The listen with only those resources and tasks that are this server's. */
function shareOf(
  request: Request,
  { name }: Member,
  shares: Record<string, (Origin | undefined)[]>,
): Request {
  return Object.entries(shares).reduce((shared, [key, origins]) => {
    const own = origins.flatMap((origin) => (origin?.server === name ? origin.name : []));
    return edit(
      shared,
      ['params', 'notifications', key],
      own.length > 0 ? JSON.stringify(own) : undefined,
    );
  }, request);
}

function acknowledge({ text, params }: Request, uris: readonly string[]): Notification {
  const asked = readJson(text, ['params', 'notifications']) ?? '{}';
  const isWhole = uris.length === resourcesIn(params).length;
  const filter = isWhole
    ? asked
    : writeJson(asked, ['resourceSubscriptions'], JSON.stringify(uris));
  return createNotification(ACKNOWLEDGED, objectOf([['notifications', filter]]));
}

function resourcesIn(params: unknown): string[] {
  return stringsAt(params, 'notifications', 'resourceSubscriptions');
}

/**
 * A listen that was lost is opened again after a pause. A server that would not open one is asked
 * again once it has answered something else.
 */
async function keepListening(
  member: Member,
  request: Request,
  call: Call,
  onJoined: (uris?: string[]) => void,
): Promise<never> {
  let pause = FIRST_PAUSE_MS / 2;
  for (;;) {
    const attempt = { isJoined: false, startedAt: Date.now() };
    const notify = (notification: Notification): void => {
      if (notification.method === ACKNOWLEDGED) {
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
