import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryLog } from '../../test/support/database.js';
import { Blockade } from './blockade.js';
import { Desk } from './desk.js';

const USER = { by: 'me', via: 'terminal' } as const;

it('keeps a block that was raised while an earlier unblock waited for its record', async () => {
  const { database, log } = temporaryLog();
  const open = () => new Blockade(database, join(dirname(database.name), 'blocked'));
  const desk = new Desk({ database, blockade: open(), audit: log, mask: String, now: Date.now });
  await desk.block(USER);

  const [lifted] = await Promise.allSettled([desk.unblock(USER), desk.block(USER)]);

  expect(desk.isBlocked).toBe(true);
  expect(open().isOn).toBe(true);
  expect(lifted).toMatchObject({ reason: { message: expect.stringContaining('blocked again') } });
});
