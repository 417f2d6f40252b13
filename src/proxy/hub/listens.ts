import type { Call } from '../endpoint.js';
import { untilCancelled, within } from '../rpc/cancellation.js';
import { readJson, objectOf } from '../wire/json-text.js';
import {
  createNotification,
  edit,
  stringsAt,
  type Notification,
  type Request,
} from '../wire/message.js';
import { ACKNOWLEDGED } from '../wire/stateless.js';
import type { Member } from './member.js';
import type { Origin } from './names.js';
import type { Roster } from './roster.js';
import type { Router } from './router.js';
import { splitTaskId } from './task-ids.js';

/** Spreads a stateless agent's listens over all servers. They outlast any one server. */
export class Listens {
  private readonly open = new Set<(member: Member) => Promise<void>>();
  private readonly lifetime = new AbortController();

  constructor(
    private readonly roster: Roster,
    private readonly router: Router,
  ) {}

  async listen(request: Request, call: Call): Promise<never> {
    const signal = AbortSignal.any([call.signal, this.lifetime.signal]);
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
    const join = (member: Member): Promise<void> =>
      new Promise((onJoined) => {
        const own = { signal, agent: { ...call.agent, notify } };
        keepListening(member, shareOf(request, member, shares), own, onJoined).catch(onJoined);
      });

    this.open.add(join);
    try {
      await within(this.roster.waitMs, Promise.all(this.roster.members.map(join)));
      const filter = readJson(request.text, ['params', 'notifications']) ?? '{}';
      call.agent.notify(createNotification(ACKNOWLEDGED, objectOf([['notifications', filter]])));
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

/** A server whose listen has ended is asked again once it has answered something else. */
async function keepListening(
  member: Member,
  request: Request,
  call: Call,
  onJoined: () => void,
): Promise<never> {
  const notify = (notification: Notification): void =>
    notification.method === ACKNOWLEDGED ? onJoined() : call.agent.notify(notification);
  for (;;) {
    await member.request(request, { ...call, agent: { ...call.agent, notify } });
    onJoined();
    await member.nextAnswer(call.signal);
  }
}
