import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { ChangeFeed } from '../change-feed.js';
import { changeFeedRoutes } from './events.js';

it('queues each topic once for a window that does not read, however often it changed', async () => {
  const changes = new ChangeFeed();
  const response = await changeFeedRoutes({ changes }).request('/events');
  for (let count = 0; count < 1000; count += 1) {
    changes.announce('approvals');
    await nextTurn();
  }
  changes.announce('grants');

  let text = '';
  for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
    text += chunk;
    if (text.includes('grants')) {
      break;
    }
  }
  expect(text).toMatch(/^data: status\n\n(data: approvals\n\n){1,5}data: grants\n\n/);
});
