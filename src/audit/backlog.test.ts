import { appendFileSync, existsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { temporaryFile } from '../../test/support/database.js';
import type { AuditEntry } from '../platform/database/audit-chain.js';
import { AuditBacklog } from './backlog.js';

function open(file: string) {
  const committed: AuditEntry[] = [];
  const append = (entry: AuditEntry) => committed.push(entry);
  return { backlog: new AuditBacklog(file, async (write) => write(append), Date.now), committed };
}

it('commits what an earlier daemon left, without the lines that are not entries', async () => {
  const file = temporaryFile();
  const earlier = new AuditBacklog(file, () => new Promise(() => undefined), Date.now);
  earlier.add({ kind: 'call', time: 1 });
  appendFileSync(file, '\n{"kind":"call","time":"soon"}\nnull\n{"kind":"ca');
  earlier.add({ kind: 'call', time: 2, tool: undefined });

  const { backlog, committed } = open(file);
  backlog.retry();

  expect(committed).toEqual([
    { kind: 'call', time: 1 },
    { kind: 'call', time: 2 },
  ]);
  await expect.poll(() => existsSync(file)).toBe(false);
});

it('counts the refusals that it has no room for, and still keeps a block', () => {
  const { backlog, committed } = open(temporaryFile());
  for (let time = 0; time < 5003; time += 1) {
    backlog.add({ kind: 'call', time });
  }
  backlog.add({ kind: 'approval', method: 'firewall/block', time: 5003 });
  backlog.retry();

  expect(committed.slice(4999)).toMatchObject([
    { time: 4999 },
    { method: 'firewall/block' },
    { kind: 'refusal', detail: expect.stringMatching(/^3 more refusals/) },
  ]);
});
