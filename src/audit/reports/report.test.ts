import { describe, expect, it } from 'vitest';
import { call, temporaryLog } from '../../../test/support/database.js';
import { parseJsonLines } from '../../../test/support/firewall.js';
import type { Database } from '../../platform/database/database.js';
import type { RecordedApproval, NewAuditRecord } from '../record.js';
import { verifyAuditChain } from '../verify.js';
import { generateAuditReport, type ReportFormatName } from './report.js';

const NOW = Date.UTC(2026, 2, 1);

async function logOf(...records: NewAuditRecord[]): Promise<Database> {
  const { database, log } = temporaryLog({ now: () => NOW });
  await Promise.all(records.map((record) => log.append(record)));
  return database;
}

function report(database: Database, format: ReportFormatName, filter = {}): string {
  const chunks = [...generateAuditReport(database, { format, filter }, NOW)];
  return chunks.map(({ text }) => text).join('');
}

it('reads no further than it is asked to, and its progress rises to 1', async () => {
  const database = await logOf(...Array.from({ length: 1000 }, () => call()));
  const chunks = [...generateAuditReport(database, { format: 'jsonl', filter: {} }, NOW)];
  const progress = chunks.map((chunk) => chunk.progress);
  expect(chunks[0].records).toBeLessThan(500);
  expect(progress).toEqual(progress.toSorted((one, other) => one - other));
  expect(chunks.at(-1)).toMatchObject({ records: 1000, progress: 1 });
});

describe('csv', () => {
  async function rowOf(record: NewAuditRecord): Promise<Record<string, string>> {
    const [header, line, end] = report(await logOf(record), 'csv').split('\r\n');
    expect([header[0], end]).toEqual(['\ufeff', '']);
    const cells = Array.from(line.matchAll(/(?:^|,)(?:"((?:[^"]|"")*)"|([^,]*))/g), (cell) =>
      (cell[1] ?? cell[2]).replaceAll('""', '"'),
    );
    const names = header.slice(1).split(',');
    expect(cells).toHaveLength(names.length);
    return Object.fromEntries(names.map((name, index) => [name, cells[index]]));
  }

  const FORMULAS = ['=1+1', '+1', '-1', '@A1', '  =1', '\u00a0=1', '"=1'];
  const FULL_WIDTH = ['\u3000＝1', '＋1', '－1', '＠A1'];

  it.each([
    ...[...FORMULAS, ...FULL_WIDTH].map((text) => [text, `'${text}`]),
    ['\t=1', '\\t=1'],
    ['\r=1', '\\r=1'],
    ['a\n=1', 'a\\n=1'],
    ['\u200b=1', '\\u200b=1'],
    ['a; =1', 'a; \\u003d1'],
    ['12345678901234567890', "'12345678901234567890"],
    ['a,"b" é', 'a,"b" é'],
  ])('writes %j as %j', async (text, cell) => {
    const row = await rowOf(call({ tool: text, agent: text, detail: text, rules: [text] }));
    expect(row).toMatchObject({ tool: cell, agent: cell, detail: cell, rules: cell, cut: '' });
  });

  it('keeps the digits and the value of arguments', async () => {
    const row = await rowOf(call({ arguments: '{"id":9007199254740993,\n"a":"x;=1\u202e"}' }));
    expect(row.arguments).toContain('9007199254740993');
    expect(JSON.parse(row.arguments).a).toBe('x;=1\u202e');
  });

  it('fits long arguments in a cell, and says so', async () => {
    const row = await rowOf(call({ arguments: JSON.stringify({ a: '='.repeat(50_000), b: 1 }) }));
    expect(row.arguments.length).toBeLessThan(32_767);
    expect([JSON.parse(row.arguments).b, row.cut]).toEqual([1, 'arguments']);
  });
});

it("writes messages under Pomerium's field names", async () => {
  const database = await logOf(
    call({ agent: 'ann', tool: 'query', arguments: '{"n":9007199254740993}', reasons: ['accept'] }),
    call({ decision: 'deny', reasons: ['default-deny'] }),
    call({ decision: 'deny', rules: ['no'], reasons: ['mcp-tool-ok'] }),
    { kind: 'config', decision: 'allow' },
  );
  const text = report(database, 'pomerium');
  expect(text).toContain('"mcp-tool-parameters":{"n":9007199254740993}');
  expect(parseJsonLines(text)).toMatchObject([
    { allow: false, deny: true, 'deny-why-true': ['mcp-tool-ok'] },
    { allow: false, deny: false, 'allow-why-false': ['default-deny'] },
    {
      'request-id': '1',
      user: 'ann',
      'mcp-method': 'tools/call',
      'mcp-tool': 'query',
      allow: true,
      'allow-why-true': ['accept'],
      time: '2026-03-01T00:00:00.000Z',
    },
  ]);
});

describe('html', () => {
  const textOf = (page: string) => page.replace(/<[^>]*>/g, ' ').replace(/\s+/g, ' ');
  const time = new Date(NOW).toISOString();
  const by = { by: 'dev', via: 'tray', time } as const;
  const approval: RecordedApproval = { id: 'a', decision: 'allow', scope: '15m', ...by };

  it('gives totals, approvals, profiles and the head, and counts what it leaves out', async () => {
    const profiles = [{ url: 'https://example.com/base', source: 'attested' as const }];
    const database = await logOf(
      { kind: 'approval', decision: 'allow', approval },
      ...[1, 2].map(() => call({ server: 'files', tool: 'write', approval, profiles })),
      ...Array.from({ length: 103 }, () => call({ decision: 'deny', rules: ['no-drop'] })),
    );
    const text = textOf(report(database, 'html'));
    expect(text).toContain('Calls allowed 2 Refused 103 Allowed by the user 2');
    expect(text).toContain('Rule no-drop 103');
    expect(text).toContain('Allowed for 15 minutes dev, tray files › write 2');
    expect(text).toContain('files https://example.com/base attested');
    expect(text).toContain('The newest 100 are listed. Left out: 3 older records');
    expect(text).toContain(verifyAuditChain(database).head.hash);
  });

  it('keeps every field as text, with nothing hidden', async () => {
    const odd = '"><script>\u202e';
    const fields = {
      ...{ agent: odd, server: odd, tool: odd, method: odd, detail: odd },
      arguments: JSON.stringify({ odd }),
      rules: [odd],
      profiles: [{ url: odd, source: 'negotiated' as const }],
      approval: { ...approval, by: odd, note: odd },
    };
    const config: NewAuditRecord = { kind: 'config', decision: 'deny', detail: odd };
    const database = await logOf(call(fields), call({ ...fields, decision: 'deny' }), config);
    const page = report(database, 'html', { text: odd });
    expect(page).not.toMatch(/<script|\u202e/);
    expect(page).toContain('&#60;script&#62;<mark>U+202E</mark>');
    expect(page).toContain("default-src 'none'");
  });

  it('says that the chain is broken, even when nothing matches', async () => {
    const database = await logOf(call(), call());
    database.exec("DROP TRIGGER audit_log_no_update; UPDATE audit_log SET tool = 'x' WHERE id = 2");
    const text = textOf(report(database, 'html', { server: 'absent' }));
    expect(text).toContain('Records 0 Chain Broken at entry 2');
    expect(text).toContain('No calls match.');
  });
});
