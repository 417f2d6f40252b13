import { describe, expect, it } from 'vitest';
import { call, temporaryDatabase, temporaryLog } from '../../test/support/database.js';
import { AuditChain, AUDIT_CHAIN_ORIGIN } from '../platform/database/audit-chain.js';
import { verifyAuditChain, type ChainFault } from './verify.js';

async function unguardedLog(count: number): Promise<ReturnType<typeof temporaryLog>> {
  const { database, log } = temporaryLog();
  await Promise.all(Array.from({ length: count }, (_, n) => log.append(call({ tool: `t${n}` }))));
  database.exec('DROP TRIGGER audit_log_no_update; DROP TRIGGER audit_log_no_delete');
  return { database, log };
}

it('passes an empty log', () => {
  expect(verifyAuditChain(temporaryDatabase())).toEqual({ head: AUDIT_CHAIN_ORIGIN });
});

it('reads a long log to its end', async () => {
  const { database } = await unguardedLog(4500);
  const head = database.prepare('SELECT id, hash FROM audit_log WHERE id = 4500').get();
  expect(verifyAuditChain(database)).toEqual({ head });
});

it('finds an edit to any column', async () => {
  const { database } = await unguardedLog(3);
  const columns = database
    .prepare("SELECT name FROM pragma_table_info('audit_log') WHERE name <> 'id'")
    .pluck()
    .all();
  for (const column of columns) {
    database.exec(`BEGIN; UPDATE audit_log SET ${column} = 7 WHERE id = 2`);
    expect(verifyAuditChain(database).fault, String(column)).toEqual({ id: 2, problem: 'altered' });
    database.exec('ROLLBACK');
  }
});

it.each<[string, string, ChainFault]>([
  ['a removed first entry', 'DELETE FROM audit_log WHERE id = 1', { id: 1, problem: 'missing' }],
  ['a removed entry', 'DELETE FROM audit_log WHERE id = 3', { id: 3, problem: 'missing' }],
  ['a cut tail', 'DELETE FROM audit_log WHERE id > 3', { id: 4, problem: 'missing' }],
  ['an emptied log', 'DELETE FROM audit_log', { id: 1, problem: 'missing' }],
  [
    'two swapped entries',
    `UPDATE audit_log SET id = -id WHERE id IN (2, 3);
     UPDATE audit_log SET id = 5 + id WHERE id < 0`,
    { id: 2, problem: 'altered' },
  ],
  [
    'an entry put before the first',
    "INSERT INTO audit_log (id, time, kind, hash) VALUES (0, 0, 'call', '')",
    { id: 0, problem: 'altered' },
  ],
])('finds %s', async (_, sql, fault) => {
  const { database } = await unguardedLog(5);
  database.exec(sql);
  expect(verifyAuditChain(database).fault).toEqual(fault);
});

it('still finds a cut tail after the log has grown again', async () => {
  const { database, log } = await unguardedLog(5);
  database.exec('DELETE FROM audit_log WHERE id = 5');
  await log.append(call());
  expect(verifyAuditChain(database).fault).toEqual({ id: 5, problem: 'missing' });
});

describe('given a head saved earlier', () => {
  /** Cuts the log after entry 2 so that nothing shows, and goes on with these tools. */
  async function rewrittenLog(...tools: string[]) {
    const { database, log } = await unguardedLog(5);
    const saved = new AuditChain(database).head();
    database.exec('DELETE FROM audit_log WHERE id > 2; UPDATE sqlite_sequence SET seq = 2');
    await Promise.all(tools.map((tool) => log.append(call({ tool }))));
    expect(verifyAuditChain(database).fault).toBeUndefined();
    return { database, saved };
  }

  it('passes a log that has only grown', async () => {
    const { database, log } = await unguardedLog(5);
    const saved = new AuditChain(database).head();
    await log.append(call());
    expect(verifyAuditChain(database, saved)).toEqual({ head: new AuditChain(database).head() });
  });

  it.each<[string, string[], ChainFault]>([
    ['a cut tail', [], { id: 3, problem: 'missing' }],
    ['a removed entry', ['t3', 't4'], { id: 5, problem: 'missing' }],
    ['an edited entry', ['other', 't3', 't4'], { id: 5, problem: 'rewritten' }],
    ['reordered entries', ['t3', 't2', 't4', 'later'], { id: 5, problem: 'rewritten' }],
  ])('finds %s in a chain that was made to hold', async (_, tools, fault) => {
    const { database, saved } = await rewrittenLog(...tools);
    expect(verifyAuditChain(database, saved).fault).toEqual(fault);
  });
});
