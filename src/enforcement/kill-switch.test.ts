import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryLog } from '../../test/support/database.js';
import { ApprovalService } from './approvals/approval-service.js';
import { KillSwitch } from './kill-switch.js';

const USER = { by: 'me', via: 'terminal' } as const;

it('keeps a block that was raised while an earlier unblock waited for its record', async () => {
  const { database, log } = temporaryLog();
  const open = () => new KillSwitch(database, join(dirname(database.name), 'blocked'));
  const desk = new ApprovalService({
    database,
    blockade: open(),
    audit: log,
    mask: String,
    now: Date.now,
  });
  await desk.block(USER);

  const [lifted] = await Promise.allSettled([desk.unblock(USER), desk.block(USER)]);

  expect(desk.isBlocked).toBe(true);
  expect(open().isOn).toBe(true);
  expect(lifted).toMatchObject({ reason: { message: expect.stringContaining('blocked again') } });
});
