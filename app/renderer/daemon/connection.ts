import { useQueryClient } from '@tanstack/react-query';
import { EventSourceParserStream } from 'eventsource-parser/stream';
import { useEffect, useState } from 'react';
import { useIsVisible } from '../parts/use-is-visible.js';
import { Refused, useDaemon, type Daemon } from './daemon.js';
import { Refresher } from './refresher.js';

const RETRY_MS = 1000;

export type Connection = 'connecting' | 'live' | 'down' | 'locked';

/**
 * Follows the daemon's events, and refreshes what they name. A browser allows six connections to
 * a port for all its tabs together, so a hidden tab gives its stream up.
 */
export function useConnection(): Connection {
  const daemon = useDaemon();
  const queries = useQueryClient();
  const isVisible = useIsVisible();
  const [connection, setConnection] = useState<Connection>('connecting');

  useEffect(() => {
    const stop = new AbortController();
    if (isVisible) {
      void follow(daemon, new Refresher(queries), setConnection, stop.signal);
    }
    return () => stop.abort();
  }, [daemon, queries, isVisible]);
  return connection;
}

async function follow(
  daemon: Daemon,
  refresher: Refresher,
  report: (connection: Connection) => void,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    try {
      await listen(await daemon.open('/events', { signal }), refresher, () => report('live'));
    } catch (error) {
      if (error instanceof Refused && error.status === 401) {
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

async function listen({ body }: Response, refresher: Refresher, onLive: () => void): Promise<void> {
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
