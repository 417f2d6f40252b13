import { useQueryClient } from '@tanstack/react-query';
import { EventSourceParserStream } from 'eventsource-parser/stream';
import { useEffect, useState } from 'react';
import { useIsTabVisible } from '../parts/use-is-visible.js';
import { ControlApiError, useApiClient, type WindowApiClient } from './api-client.js';
import { QueryRefresher } from './refresher.js';

const RETRY_MS = 1000;

type DaemonConnectionState = 'connecting' | 'live' | 'down' | 'locked';

/**
 * Follows the daemon's events, and refreshes what they name. A browser allows six connections to
 * a port for all its tabs together, so a hidden tab gives its stream up.
 */
export function useDaemonConnection(): DaemonConnectionState {
  const daemon = useApiClient();
  const queries = useQueryClient();
  const isVisible = useIsTabVisible();
  const [connection, setConnection] = useState<DaemonConnectionState>('connecting');

  useEffect(() => {
    const stop = new AbortController();
    if (isVisible) {
      void follow(daemon, new QueryRefresher(queries), setConnection, stop.signal);
    }
    return () => stop.abort();
  }, [daemon, queries, isVisible]);
  return connection;
}

async function follow(
  daemon: WindowApiClient,
  refresher: QueryRefresher,
  report: (connection: DaemonConnectionState) => void,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    try {
      await listen(await daemon.openEventStream(signal), refresher, () => report('live'));
    } catch (error) {
      if (error instanceof ControlApiError && error.status === 401) {
        report('locked');
        return;
      }
    }
    if (signal.aborted) {
      return;
    }
    report('down');
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function listen(
  { body }: Response,
  refresher: QueryRefresher,
  onLive: () => void,
): Promise<void> {
  const events = body
    ?.pipeThrough(new TextDecoderStream())
    .pipeThrough(new EventSourceParserStream())
    .getReader();
  // Nothing is missed after the first event, but anything may have changed before it.
  if (!events || (await events.read()).done) {
    return;
  }
  refresher.refreshAll();
  onLive();
  for (let event = await events.read(); !event.done; event = await events.read()) {
    refresher.refresh(event.value.data);
  }
}
