import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { SerialQueue } from './serial-queue.js';

it('runs tasks one at a time, in order, and goes on after one fails', async () => {
  const queue = new SerialQueue();
  const events: string[] = [];
  const task = (name: string) => async () => {
    events.push(`${name} starts`);
    await nextTurn();
    events.push(`${name} ends`);
    if (name === 'a') {
      throw new Error('a failed');
    }
    return name;
  };
  const results = Promise.allSettled([queue.run(task('a')), queue.run(task('b'))]);
  await queue.drain();
  expect(events).toEqual(['a starts', 'a ends', 'b starts', 'b ends']);
  expect(await results).toEqual([
    { status: 'rejected', reason: new Error('a failed') },
    { status: 'fulfilled', value: 'b' },
  ]);
});
