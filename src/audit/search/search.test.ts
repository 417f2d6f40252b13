import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { call, temporaryLog } from '../../../test/support/database.js';
import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { readAuditCursor } from '../cursors.js';
import { indexNextAuditBatch } from './search-index.js';
import { searchAuditRecords, type AuditFilter, type AuditPageRequest } from './search.js';
import { streamAuditRecords } from './stream-records.js';

function indexAll(database: Database): void {
  const writer = new DatabaseWriter(database);
  while (writer.write(() => indexNextAuditBatch(database)));
}

function find(database: Database, filter: AuditFilter): number[] {
  return Array.from(streamAuditRecords(database, filter, Infinity), ({ id }) => id);
}

const ARGUMENTS = {
  table: '{"name":"drop_table"}',
  words: '{"text":"drop the table AND run"}',
  path: '{"nested":[{"path":"/srv/a.b/c"}]}',
  quote: '{"text":"say \\"hi\\""}',
  star: '{"glob":"*.ts"}',
  flag: '{"command":"ls -x"}',
  percent: '{"text":"100% sure"}',
  escapes: '{"text":"first\\nsecond caf\\u00e9 nul\\u0000after"}',
  japanese: '{"text":"東京都のAPIを削除する"}',
  russian: '{"text":"Удалить ФАЙЛ"}',
  korean: '{"text":"파일을 삭제"}',
  emoji: '{"text":"ship🚀it"}',
  hidden: '{"text":"pass\\u200bword"}',
  number: '{"id":9007199254740993}',
  long: `{"blob":"${'ab12'.repeat(10_000)}"}`,
  malformed: '{"unclosed',
};

it.each<[string, string[]]>([
  ['dro', ['words', 'table']],
  ['dro ', []],
  ['drop_ta', ['table']],
  ['dro table', []],
  ['table AN', ['words']],
  ['/srv/a.', ['path']],
  ['удал', ['russian']],
])('takes the last word of %j as a prefix while typing', async (text, expected) => {
  const { database, log } = temporaryLog();
  for (const [server, json] of Object.entries(ARGUMENTS)) {
    await log.append(call({ server, arguments: json }));
  }
  const found = () =>
    searchAuditRecords(database, { text, typing: true }, { limit: 50 }).map(({ server }) => server);
  expect(found()).toEqual(expected);
  indexAll(database);
  expect(found()).toEqual(expected);
});

describe.each([
  ['before indexing', () => undefined],
  ['after indexing', indexAll],
])('%s', (_, prepare) => {
  it.each<[string, (keyof typeof ARGUMENTS)[]]>([
    ['drop_table', ['table']],
    ['table DROP', ['words', 'table']],
    ['drop missing', []],
    ['dro', []],
    ['a.b/c', ['path']],
    ['a/b.c', []],
    ['"', ['malformed', 'quote']],
    ['"hi"', ['quote']],
    ['*', ['star']],
    ['dro*', []],
    ['-x', ['flag']],
    ['AND', ['words']],
    ['drop OR sure', []],
    ['NEAR(drop', []],
    ['terms:drop', []],
    ['%', ['percent']],
    ["'^(", []],
    ['\u200b', []],
    ['\ud800', []],
    ['second', ['escapes']],
    ['café', ['escapes']],
    ['cafe\u0301', ['escapes']],
    ['nul\0after', ['escapes']],
    ['京都', ['japanese']],
    ['都京', []],
    ['api 削除', ['japanese']],
    ['файл', ['russian']],
    ['파일', ['korean']],
    ['🚀', ['emoji']],
    ['password', ['hidden']],
    ['9007199254740993', ['number']],
    ['unclosed', ['malformed']],
  ])('finds %j in %j', async (text, expected) => {
    const { database, log } = temporaryLog();
    await Promise.all(
      Object.values(ARGUMENTS).map((json) => log.append(call({ arguments: json }))),
    );
    prepare(database);
    const names = Object.keys(ARGUMENTS);
    expect(find(database, { text }).map((id) => names[id - 1])).toEqual(expected);
  });

  it('searches the tool, rules, reasons and detail', async () => {
    const { database, log } = temporaryLog();
    await log.append(call());
    await log.append(call({ tool: 'one', rules: ['two'], reasons: ['three'], detail: 'four' }));
    prepare(database);
    expect(find(database, { text: 'one two three four' })).toEqual([2]);
  });

  it('finds only the calls that passed and that a simulated rule would have refused', async () => {
    const { database, log } = temporaryLog();
    const simulated = { decision: 'deny' as const, rules: ['trial'], reasons: [] };
    await log.append(call({ simulated }));
    await log.append(call({ simulated, decision: 'deny' }));
    await log.append(call({ simulated: { ...simulated, decision: 'ask' } }));
    await log.append(call());
    prepare(database);
    expect(find(database, { simulated: true })).toEqual([1]);
  });

  it('finds a call, once, by the detail of an outcome that came after indexing', async () => {
    const { database, log } = temporaryLog();
    const id = await log.append(call({ tool: 'deploy' }));
    indexAll(database);
    await log.finish(id, { outcome: 'failed', durationMs: 1, detail: 'Connection lost.' });
    prepare(database);
    expect(find(database, { text: 'deploy lost' })).toEqual([id]);
    expect(find(database, { text: 'deploy' })).toEqual([id]);
  });
});

it('agrees with a naive filter over a half-indexed log whose clock jumps', async () => {
  let time = 0;
  const { database, log } = temporaryLog({ now: () => time });
  const fields = {
    server: fc.constantFrom('files', 'Files', 'a b'),
    tool: fc.constantFrom('read', 'write'),
    agent: fc.constantFrom('claude', '"'),
    decision: fc.constantFrom('allow' as const, 'deny' as const),
  };
  const word = fc.constantFrom('red', 'green', 'blue');
  const samples = fc.sample(fc.record({ ...fields, detail: word }), { seed: 2, numRuns: 3000 });
  const written = samples.map((sample, index) => ({ ...sample, id: index + 1, at: index % 2200 }));
  for (const part of [written.slice(0, 2700), written.slice(2700)]) {
    indexAll(database);
    await Promise.all(
      part.map((record) => {
        time = record.at;
        return log.append(call(record));
      }),
    );
  }

  const moment = fc.integer({ min: 0, max: 2300 });
  const anyFilter = { ...fields, text: word, since: moment, until: moment };
  fc.assert(
    fc.property(fc.record(anyFilter, { requiredKeys: [] }), (filter) => {
      const { text, since = 0, until = Infinity, ...exact } = filter;
      const expected = written
        .filter(({ at, detail }) => at >= since && at <= until && (text ?? detail) === detail)
        .filter((record) => Object.entries(exact).every(([k, v]) => Reflect.get(record, k) === v));
      expect(find(database, filter)).toEqual(expected.map(({ id }) => id).reverse());
    }),
    { seed: 2, numRuns: 150 },
  );
});

it('gives the same answer with and without the index, whatever is typed', async () => {
  const { database, log } = temporaryLog();
  const awkward = fc.constantFrom(...'ab1 ._/"*§\0\u0301\u200b\ufeffİΣß京é');
  const anything = fc.string({ unit: 'binary', maxLength: 1 });
  const unit = fc.oneof({ arbitrary: awkward, weight: 5 }, anything);
  const texts = fc.sample(fc.string({ unit }), { seed: 2, numRuns: 200 });
  await Promise.all(texts.map((text) => log.append(call({ arguments: JSON.stringify([text]) }))));

  const queries = [...texts, ...texts.map((text) => text.slice(1, 4))];
  const answers = () =>
    queries.map((text, index) => find(database, { text, typing: index % 2 === 0 }));
  const scanned = answers();
  indexAll(database);
  expect(answers()).toEqual(scanned);
});

it('finds the same with the index as without, however many records a start of a word has', async () => {
  const { database, log } = temporaryLog();
  // "a" starts many words in all records, "b" many in a few old ones, and "c" a few words in all.
  const textOf = (n: number) => `a${n} ${n < 90 ? `b${n}` : ''} c${n % 3}/d${n % 70} e/f/g f/g/h`;
  await Promise.all(
    Array.from({ length: 1500 }, (_, n) =>
      log.append(call({ server: `s${n % 2}`, arguments: JSON.stringify([textOf(n)]) })),
    ),
  );
  const texts = ['a', 'a14', 'b', 'b1', 'c', 'x', 'c1/d', 'c1/d6', 'c1/x', 'b7 a', 'e/f/g/h', '/d'];
  const typed = (text: string, server?: string) =>
    searchAuditRecords(database, { text, server, typing: true }, { limit: 20 }).map(({ id }) => id);
  const answers = () => texts.flatMap((text) => [typed(text), typed(text, 's1')]);

  expect(readAuditCursor(database, 'indexed')).toBe(0);
  const scanned = answers();
  expect(scanned.filter((ids) => ids.length === 0)).toHaveLength(6);
  indexAll(database);
  expect(answers()).toEqual(scanned);
});

it('pages in either direction', async () => {
  const { database, log } = temporaryLog();
  await Promise.all([1, 2, 3].map(() => log.append(call())));
  indexAll(database);
  await Promise.all([4, 5, 6].map(() => log.append(call())));
  const page = (request: AuditPageRequest) => searchAuditRecords(database, {}, request);
  expect(page({ before: 5, limit: 2 })).toMatchObject([{ id: 4 }, { id: 3 }]);
  expect(page({ after: 2, limit: 2, oldestFirst: true })).toMatchObject([{ id: 3 }, { id: 4 }]);
});

it('indexes by itself what an earlier daemon left behind', async () => {
  const { database, log } = temporaryLog();
  const appends = Array.from({ length: 600 }, () => log.append(call()));
  log.close();
  await Promise.all(appends);
  expect(readAuditCursor(database, 'indexed')).toBe(0);

  temporaryLog({ file: database.name });
  await expect.poll(() => readAuditCursor(database, 'indexed')).toBe(600);
});
