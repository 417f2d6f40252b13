import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { call, temporaryDatabase, temporaryLog } from '../../test/support/database.js';
import type { Database } from '../platform/database/database.js';
import { AuditLog } from './audit-log.js';
import { auditRecordToJson, type AuditRecord } from './record.js';
import { searchAuditRecords } from './search/search.js';
import { verifyAuditChain } from './verify.js';

function records(database: Database): AuditRecord[] {
  return searchAuditRecords(database, {}, { limit: 1000, oldestFirst: true });
}

const OK = { outcome: 'ok', durationMs: 1 } as const;

function outcomes(database: Database): string[] {
  return records(database).map(({ outcome }) => outcome);
}

describe('appending', () => {
  it('shows every field to another connection as soon as it resolves', async () => {
    const { database, log } = temporaryLog({ now: () => Date.UTC(2026, 2, 1) });
    const reader = temporaryDatabase(database.name);
    const record = call({
      agent: 'claude',
      agentVerified: false,
      person: { email: 'dev@example.com', isVerified: true },
      client: 'claude-code 2.1',
      project: '/project',
      server: 'files',
      from: 'agent',
      tool: 'read_file',
      arguments: '{"path":"a"}',
      rules: ['reads'],
      reasons: ['mcp-tool-ok'],
      detail: 'Fine.',
      profiles: [{ url: 'https://example.com/p', source: 'attested' }],
      policyVersion: 'abc',
    });
    const id = await log.append(record);
    const added = { id, time: '2026-03-01T00:00:00.000Z', outcome: 'pending', cut: [] };
    const absent = { approval: null, grounds: null, durationMs: null, simulated: null };
    expect(records(reader)).toEqual([{ ...record, ...added, ...absent }]);
  });

  it('commits the appends of one turn together, and resolves them in order', async () => {
    const { database, log } = temporaryLog();
    const seen: number[][] = [];
    const append = async (): Promise<void> => {
      const id = await log.append(call());
      seen.push([id, records(database).length]);
    };
    await Promise.all([append(), append(), append()]);
    expect(seen).toEqual([1, 2, 3].map((id) => [id, 3]));
  });

  it('keeps one chain when two connections write in turn', async () => {
    const first = temporaryLog();
    const second = temporaryLog({ file: first.database.name });
    for (let round = 0; round < 5; round += 1) {
      await Promise.all([first.log.append(call()), second.log.append(call())]);
    }
    expect(verifyAuditChain(first.database)).toEqual({
      head: { id: 10, hash: expect.any(String) },
    });
  });

  it('commits what is queued when it closes, and takes nothing after', async () => {
    const { database, log } = temporaryLog();
    const queued = log.append(call());
    log.close();
    expect(records(database)).toHaveLength(1);
    await expect(queued).resolves.toBe(1);
    await expect(log.append(call())).rejects.toThrow('closed');
  });

  it('verifies and prints as JSON whatever text its fields hold', async () => {
    const { database, log } = temporaryLog();
    const awkward = fc.constantFrom('\0', '\ud800', '\udfff', '\ufeff', '\uffff', '"', '\\', '1');
    const unit = fc.oneof(awkward, fc.string({ unit: 'binary', maxLength: 1 }));
    const texts = fc.sample(fc.string({ unit }), { seed: 2, numRuns: 300 });
    await Promise.all(
      texts.map(async (text, index) => {
        const fields = { agent: text, tool: text, arguments: text, rules: [text], detail: text };
        const durationMs = [NaN, Infinity, -0, 0.1, 1e300][index % 5] ?? 0;
        const id = await log.append(call(fields));
        await log.finish(id, { outcome: 'ok', durationMs, detail: text });
      }),
    );
    expect(verifyAuditChain(database)).toEqual({ head: { id: 600, hash: expect.any(String) } });
    const printed = records(database).map((record) => JSON.parse(auditRecordToJson(record)));
    expect(printed.map(({ rules }) => rules[0])).toEqual(texts);
  });

  it('keeps the meaning of a lone surrogate in arguments', async () => {
    const { database, log } = temporaryLog();
    await log.append(call({ arguments: '["a\ud800"]' }));
    expect(JSON.parse(records(database)[0]?.arguments ?? '')).toEqual(['a\ud800']);
  });
});

describe('outcomes', () => {
  it('merges the first outcome into its record, and ignores any other', async () => {
    const { database, log } = temporaryLog();
    const id = await log.append(call({ detail: 'Asked.' }));
    await log.finish(id, { outcome: 'error', durationMs: 1.2345, detail: 'No such file.' });
    await log.finish(id, { outcome: 'ok', durationMs: 9 });
    await log.finish(99, { outcome: 'ok', durationMs: 9 });
    expect(records(database)).toMatchObject([
      { id, outcome: 'error', durationMs: 1.23, detail: 'Asked. No such file.' },
    ]);
    expect(verifyAuditChain(database).head.id).toBe(2);
  });

  it('gives none to a record that came with its own', async () => {
    const { database, log } = temporaryLog();
    await log.finish(await log.append(call({ decision: 'deny' })), OK);
    expect(outcomes(database)).toEqual(['refused']);
  });

  it('writes those that are still being gathered when it closes', async () => {
    const { database, log } = temporaryLog();
    const finished = log.finish(await log.append(call()), OK);
    log.close();
    expect(outcomes(database)).toEqual(['ok']);
    await finished;
  });

  it('marks only the calls left open as interrupted, at each start', async () => {
    const { database, log } = temporaryLog();
    await log.finish(await log.append(call()), OK);
    await log.append(call());
    await log.append(call({ decision: 'deny' }));
    await log.append({ kind: 'config', decision: 'allow' });
    log.markInterrupted();
    await log.append(call());
    log.markInterrupted();
    expect(outcomes(database)).toEqual(['ok', 'interrupted', 'refused', 'ok', 'interrupted']);
    expect(verifyAuditChain(database)).toEqual({ head: { id: 8, hash: expect.any(String) } });
  });
});

describe('bounds', () => {
  it('keeps 256 KiB of arguments whole', async () => {
    const { database, log } = temporaryLog();
    const json = JSON.stringify(['x'.repeat(256 * 1024 - 4)]);
    await log.append(call({ arguments: json }));
    expect(records(database)).toMatchObject([{ arguments: json, cut: [] }]);
  });

  it('cuts what is too long, says so, and keeps the short arguments beside it', async () => {
    const { database, log } = temporaryLog();
    const long = 'x'.repeat(2_000_000);
    const json = JSON.stringify({ content: long, path: '/etc/hosts' });
    const id = await log.append(call({ tool: long, arguments: json, rules: [long] }));
    await log.finish(id, { outcome: 'error', durationMs: 1, detail: long });

    const [line = ''] = records(database).map(auditRecordToJson);
    expect(line.length).toBeLessThan(300_000);
    expect(JSON.parse(line)).toMatchObject({
      cut: ['tool', 'arguments', 'rules', 'detail'],
      tool: expect.stringMatching(/x…\[1998976 more characters\]$/),
      arguments: { content: expect.stringContaining('more characters'), path: '/etc/hosts' },
    });
  });
});

describe('when the database cannot be written', () => {
  it('waits out a short lock while the event loop runs', async () => {
    const { database, log } = temporaryLog();
    const holder = temporaryDatabase(database.name).exec('BEGIN IMMEDIATE');
    const appended = log.append(call());
    await nextTurn();
    holder.exec('COMMIT');
    await expect(appended).resolves.toBe(1);
  });

  it('gives up on a long lock, and afterwards writes the outcomes that it owes', async () => {
    const { database, log } = temporaryLog();
    const id = await log.append(call());
    const holder = temporaryDatabase(database.name).exec('BEGIN IMMEDIATE');
    await Promise.all([
      expect(log.append(call())).rejects.toThrow('locked by another process'),
      expect(log.finish(id, OK)).rejects.toThrow('locked'),
    ]);
    holder.exec('COMMIT');
    await log.append(call());
    await expect.poll(() => outcomes(database)).toEqual(['ok', 'pending']);
    expect(verifyAuditChain(database).fault).toBeUndefined();
  });

  it('names a full disk, and carries on once there is room', async () => {
    const { database, log } = temporaryLog();
    const large = call({ arguments: JSON.stringify(['x'.repeat(100_000)]) });
    database.pragma('max_page_count = 1');
    await expect(log.append(large)).rejects.toThrow('disk is full');
    database.pragma('max_page_count = 100000');
    await expect(log.append(large)).resolves.toBe(1);
    expect(verifyAuditChain(database).fault).toBeUndefined();
  });

  it('rejects rather than throws when the database was closed under it', async () => {
    const database = temporaryDatabase();
    const log = new AuditLog(database);
    database.close();
    await expect(log.append(call())).rejects.toThrow('not open');
  });
});
