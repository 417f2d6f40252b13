import { Hono } from 'hono';
import { streamSSE, type SSEStreamingApi } from 'hono/streaming';
import type { ChangeFeedTopic } from '../api.js';
import type { ControlContext } from '../context.js';

export function changeFeedRoutes({ changes }: Pick<ControlContext, 'changes'>): Hono {
  const app = new Hono();
  app.get('/events', (context) =>
    streamSSE(context, async (stream) => {
      const send = coalescing(stream);
      let stopWatching = (): void => undefined;
      await new Promise<void>((onClose) => {
        stream.onAbort(onClose);
        stopWatching = changes.watch({
          isDesktop: context.req.query('desktop') === '1',
          onTopic: send,
          onClose,
        });
        // The first event tells a client that it will miss nothing from here on.
        send('status');
      });
      stopWatching();
    }),
  );
  return app;
}

/** A topic only says what to read again, so each is queued at most once for a slow reader. */
function coalescing(stream: SSEStreamingApi): (topic: ChangeFeedTopic) => void {
  const due = new Set<ChangeFeedTopic>();
  let isWriting = false;
  const writeDue = async (): Promise<void> => {
    isWriting = true;
    for (const data of due) {
      due.delete(data);
      await stream.writeSSE({ data });
    }
    isWriting = false;
  };
  return (topic) => {
    due.add(topic);
    if (!isWriting) {
      void writeDue();
    }
  };
}
