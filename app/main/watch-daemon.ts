import { setTimeout as sleep } from 'node:timers/promises';
import type { ListedApproval, ListedConsent, DaemonStatus } from '../../src/control/api.js';
import type { ControlClient } from '../../src/control/client.js';

export interface DaemonSnapshot {
  /** Absent while no daemon runs. */
  readonly status?: DaemonStatus;
  readonly approvals: readonly ListedApproval[];
  readonly consents: readonly ListedConsent[];
}

export const NO_DAEMON_SNAPSHOT: DaemonSnapshot = { approvals: [], consents: [] };
const RETRY_MS = 1000;

/** Reports each change of whichever daemon runs, until `signal` aborts. It starts none. */
export async function watchDaemon(
  client: ControlClient,
  onSnapshot: (snapshot: DaemonSnapshot) => void,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    await watchUntilDisconnected(client, onSnapshot, signal);
    onSnapshot(NO_DAEMON_SNAPSHOT);
    await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
  }
}

async function watchUntilDisconnected(
  client: ControlClient,
  onSnapshot: (snapshot: DaemonSnapshot) => void,
  signal: AbortSignal,
): Promise<void> {
  const disconnect = new AbortController();
  let reading = Promise.resolve();
  let isQueued = false;

  async function read(): Promise<void> {
    isQueued = false;
    onSnapshot({
      status: await client.status(),
      approvals: await client.approvals(),
      consents: await client.consents(),
    });
  }

  await client.watch(
    (topic) => {
      if (!isQueued && (topic === 'status' || topic === 'approvals')) {
        isQueued = true;
        // The daemon shows no notifications while the app is attached, so a failed read disconnects.
        reading = reading.then(read).catch(() => disconnect.abort());
      }
    },
    { isDesktop: true, signal: AbortSignal.any([signal, disconnect.signal]) },
  );
  await reading;
}

/** The calls and sign-ins for which an agent has begun to wait. A retried call counts as new. */
export function newlyWaitingRequests(
  before: DaemonSnapshot,
  now: DaemonSnapshot,
): (ListedApproval | ListedConsent)[] {
  const awaited = ({ approvals, consents }: DaemonSnapshot): (ListedApproval | ListedConsent)[] => [
    ...approvals.filter(({ isHeld }) => isHeld),
    ...consents,
  ];
  const known = new Set(awaited(before).map(({ id }) => id));
  return awaited(now).filter(({ id }) => !known.has(id));
}
