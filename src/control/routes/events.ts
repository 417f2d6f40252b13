import { Hono } from 'hono';
import { streamSSE } from 'hono/streaming';
import { Chain } from '../../store/chain.js';
import type { ControlServices } from '../services.js';

export function eventRoutes({
  changes,
  daemon,
  config,
  database,
  desk,
  tokens,
}: ControlServices): Hono {
  const chain = new Chain(database);
  changes.poll('records', () => chain.head().id);
  changes.poll('status', () => daemon.status());
  changes.poll('config', () => [config.digest, config.problem]);
  changes.poll('agents', () => tokens.list());
  changes.poll('grants', () => desk.grants.map(({ id }) => id));
  desk.events.on('approvals', () => changes.announce('approvals'));

  const app = new Hono();
  app.get('/events', (context) =>
    streamSSE(context, async (stream) => {
      let stopWatching = (): void => undefined;
      await new Promise<void>((onClose) => {
        stream.onAbort(onClose);
        stopWatching = changes.watch({
          isDesktop: context.req.query('desktop') === '1',
          onTopic: (data) => void stream.writeSSE({ data }),
          onClose,
        });
        // The first event tells a client that it will miss nothing from here on.
        void stream.writeSSE({ data: 'status' });
      });
      stopWatching();
    }),
  );
  return app;
}
