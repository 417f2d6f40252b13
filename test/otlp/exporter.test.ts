/** A real log and real HTTP, without a daemon. A round runs when a test asks for one. */
import { expect, it, onTestFinished } from 'vitest';
import { lastExportedEntryId } from '../../src/audit/otlp/export-store.js';
import { OtlpExportLoop } from '../../src/audit/otlp/exporter.js';
import { auditSchema } from '../../src/config/audit-schema.js';
import type { Keychain } from '../../src/credentials/keychain/keychain.js';
import { Redactor } from '../../src/credentials/redaction/redactor.js';
import { KeychainSecretCache, VariableExpander } from '../../src/credentials/variable-expander.js';
import { NetworkClient } from '../../src/platform/network/network.js';
import { call, temporaryLog } from '../support/database.js';
import { expectChain, partialSuccess, PROTOBUF, startCollector, type Reply } from './collector.js';

const TIME = 1_700_000_000_123;

async function openScene(count: number, argumentsOf = (id: number) => `{"n":${id}}`) {
  const { database, log } = temporaryLog({ now: () => TIME });
  const ids = Array.from({ length: count }, (_, index) => index + 1);
  await Promise.all(
    ids.map((id) => log.append(call({ tool: 'echo', arguments: argumentsOf(id) }))),
  );
  const collector = await startCollector();
  const printed: string[] = [];
  const network = new NetworkClient({});
  const redactor = new Redactor();
  // No header here names a secret, so the keychain is never opened.
  const expander = new VariableExpander(
    {},
    new KeychainSecretCache({} as Keychain, redactor),
    redactor,
  );
  onTestFinished(() => network.close());

  const ship = (settings: object = {}) => {
    const written = {
      url: collector.url,
      interval_seconds: 3600,
      timeout_seconds: 60,
      ...settings,
    };
    const exporter = new OtlpExportLoop(auditSchema.parse({ otlp: written }).otlp!, {
      database,
      network,
      expandHeaders: (headers) => expander.expandHeaders(headers),
      maskSecrets: (text) => redactor.mask(text),
      log: (line) => printed.push(line),
    });
    onTestFinished(() => exporter.stop());
    return exporter;
  };
  return { database, log, collector, printed, ship };
}

it('sends each entry as it was hashed, outcomes too, in valid OTLP', async () => {
  const { log, collector, ship } = await openScene(
    1,
    () => '{"id":9007199254740993,"é":"\\ud800"}',
  );
  await log.finish(1, { outcome: 'ok', durationMs: 2.5 });
  await log.append(call({ decision: 'deny', server: 'up' }));
  await ship({ attributes: { 'device.id': 'L-17', 'service.instance.id': 'mine' } }).flush();

  expectChain(collector.stored, 3);
  const [{ request, resource }] = collector.deliveries as [(typeof collector.deliveries)[0]];
  expect(request).toMatchObject({
    method: 'POST',
    url: '/v1/logs',
    headers: { ...PROTOBUF, 'content-encoding': 'gzip' },
  });
  expect(resource).toMatchObject({
    'service.name': 'mcp-firewall',
    'service.instance.id': expect.stringMatching(/^[\da-f-]{36}$/),
    'device.id': 'L-17',
  });
  expect(collector.stored).toMatchObject([
    {
      body: expect.stringContaining('9007199254740993'),
      attributes: { tool: 'echo', decision: 'allow' },
      record: { timeUnixNano: `${TIME}000000`, severityNumber: 9, eventName: 'mcp_firewall.call' },
    },
    { attributes: { kind: 'outcome', record_id: 1, outcome: 'ok', duration_ms: 2.5 } },
    { attributes: { server: 'up' }, record: { severityNumber: 13, severityText: 'WARN' } },
  ]);
});

it('ships a backlog in bounded batches, and keeps a cursor for each collector', async () => {
  const large = JSON.stringify({ list: Array(100).fill('x'.repeat(2000)) });
  const { database, log, collector, ship } = await openScene(450, (id) =>
    id > 440 ? large : '{}',
  );
  const first = ship({ compression: 'none' });
  expect(lastExportedEntryId(database, first.otlp)).toBe(0);
  await first.flush();
  expectChain(collector.stored, 450);
  expect(collector.stored).toHaveLength(450);
  expect(Math.max(...collector.deliveries.map(({ entries }) => entries.length))).toBe(200);
  expect(Math.max(...collector.deliveries.map(({ bytes }) => bytes))).toBeLessThan(2 ** 20);
  first.stop();

  await log.append(call());
  const other = await startCollector();
  const second = ship({ url: other.url });
  await second.flush();
  expectChain(other.stored, 451);
  expect(
    [first.otlp, second.otlp, undefined].map((otlp) => lastExportedEntryId(database, otlp)),
  ).toEqual([450, 451, Infinity]);
  expect(other.deliveries[0]?.resource).toEqual(collector.deliveries[0]?.resource);

  await ship({ url: `${collector.url}/v1/logs` }).flush();
  expect(collector.ids().slice(449)).toEqual([450, 451]);
});

it('leaves the arguments out on request, and says so', async () => {
  const { log, collector, ship } = await openScene(1, () => '{"path":"/private"}');
  await log.finish(1, { outcome: 'ok', durationMs: 1 });
  const exporter = ship({ arguments: 'none' });
  await exporter.flush();
  expectChain(collector.stored, 2);
  expect(JSON.stringify(collector.stored)).not.toContain('/private');
  expect(collector.stored.map(({ attributes }) => attributes.omitted)).toEqual([
    'arguments',
    undefined,
  ]);
  expect(exporter.status.abridged).toBe(0);
});

it('passes no entry that the collector has not taken, whatever it answers', async () => {
  const { collector, printed, ship } = await openScene(3);
  const status = Buffer.from([0x12, 4, ...Buffer.from('Full')]);
  const json = { 'content-type': 'application/json' };
  const replies: [Reply, string][] = [
    [[503, PROTOBUF, status], 'it answered HTTP 503: Full'],
    [[401, json, '{"message":"Bad key of-the-collector"}'], 'HTTP 401: Bad key [secret]'],
    [[404], 'HTTP 404'],
    [[500], 'HTTP 500'],
    [[400], 'HTTP 400'],
    [[413], 'HTTP 413'],
    [[302, { location: '/login' }], 'redirects in a loop'],
    [[200, { 'content-type': 'text/html' }, '<p>Sign in'], 'not OTLP'],
    [[200, json, '{"ok":false,"error":"not_signed_in"}'], 'not OTLP'],
    [[200, json, '{"partial_success":{"rejected_log_records":3}}'], 'not OTLP'],
    [[200, PROTOBUF, Buffer.from([0x0a, 9])], 'not OTLP'],
    [partialSuccess(1, 'Too old'), 'Too old'],
    [[200, json, '{"partialSuccess":{"rejectedLogRecords":"1"}}'], 'rejected 1'],
  ];
  const exporter = ship({ headers: { 'X-Api-Key': 'of-the-collector' } });
  for (const [reply, why] of replies) {
    collector.reply = () => reply;
    await exporter.flush();
    expect(exporter.status).toMatchObject({
      shipped: 0,
      waiting: 3,
      problem: expect.stringContaining(why),
    });
  }
  collector.reply = () => undefined;
  await exporter.flush();
  expectChain(collector.stored, 3);
  expect(exporter.status).toMatchObject({ waiting: 0, abridged: 0, problem: undefined });
  expect(printed).toEqual([
    'The audit log cannot be shipped now, and the firewall will retry: it answered HTTP 503: Full.',
    'The audit log is being shipped again.',
  ]);
});

it.each(['{}', '{"partialSuccess":{}}'])('takes the JSON %s for a success', async (body) => {
  const { collector, ship } = await openScene(3);
  collector.reply = () => [200, { 'content-type': 'application/json' }, body];
  const exporter = ship();
  await exporter.flush();
  expect(exporter.status).toMatchObject({ shipped: 3, problem: undefined });
});

it('takes a warning for a success', async () => {
  const { collector, printed, ship } = await openScene(3);
  collector.reply = () => partialSuccess(0, 'Nearly full');
  const exporter = ship();
  await exporter.flush();
  expect(exporter.status).toMatchObject({ shipped: 3, problem: undefined });
  expect(printed).toEqual(['The collector warns: Nearly full.']);
});

it('waits longer after each failure, and for as long as Retry-After asks', async () => {
  const { collector, ship } = await openScene(1);
  const exporter = ship({ interval_seconds: 100 });
  const expectPause = async (reply: Reply, seconds: number) => {
    collector.reply = () => reply;
    const before = Date.now();
    await exporter.flush();
    const retryAt = Date.parse(exporter.status.retryAt!);
    expect(retryAt).toBeGreaterThanOrEqual(before + seconds * 1000 - 1000);
    expect(retryAt).toBeLessThanOrEqual(Date.now() + seconds * 1250);
  };
  await expectPause([503], 100);
  await expectPause([503], 200);
  await expectPause([503], 300);
  await expectPause([429, { 'retry-after': '900' }], 900);
  await expectPause([429, { 'retry-after': '99999999999' }], 3600);
  await expectPause([429, { 'retry-after': 'soon' }], 300);
  const later = Date.now() + 2_000_000;
  collector.reply = () => [503, { 'retry-after': new Date(later).toUTCString() }];
  await exporter.flush();
  expect(Date.parse(exporter.status.retryAt!)).toBeGreaterThan(later - 1000);
});

it('splits a batch that is too large, and leaves out only arguments that fit in none', async () => {
  const large = `{"text":"${'x'.repeat(20_000)}"}`;
  const { collector, printed, ship } = await openScene(60, (id) => (id === 37 ? large : '{}'));
  collector.reply = ({ bytes }) => (bytes > 10_000 ? [413] : undefined);
  const exporter = ship();
  await exporter.flush();
  expectChain(collector.stored, 60);
  expect(collector.stored.filter(({ attributes }) => attributes.omitted)).toMatchObject([
    { id: 37, attributes: { omitted: 'arguments', tool: 'echo' } },
  ]);
  expect(exporter.status).toMatchObject({ waiting: 0, abridged: 1, lastAbridgedId: 37 });
  expect(printed).toEqual(['The collector accepted entry 37 only in part: it answered HTTP 413.']);
});

it.each<[string, () => Reply | Promise<Reply>]>([
  ['gets no reply in time', () => new Promise(() => undefined)],
  ['meets a 408', () => [408]],
  ['meets a 504', () => [504]],
])('halves a batch that %s, for the next attempt', async (_, stall) => {
  const { collector, ship } = await openScene(8);
  collector.reply = ({ entries }) => (entries.length > 6 ? stall() : undefined);
  const exporter = ship({ timeout_seconds: 2 });
  await expect.poll(() => exporter.flush().then(() => exporter.status.waiting)).toBe(0);
  expectChain(collector.stored, 8);
  expect(exporter.status).toMatchObject({ abridged: 0, problem: undefined });
});

it('leaves nothing out of one entry that times out, as that may be an outage', async () => {
  const { collector, ship } = await openScene(1);
  collector.reply = ({ entries }) => (entries[0]?.attributes.omitted ? undefined : [504]);
  const exporter = ship();
  await exporter.flush();
  expect(exporter.status).toMatchObject({ shipped: 0, abridged: 0 });
});

it.each<[string, Reply]>([
  ['a 400', [400]],
  ['a partial success', partialSuccess(1, 'Bad entry')],
])('finds the entry behind %s, and still sends its place in the chain', async (_, reply) => {
  const { collector, ship } = await openScene(20);
  collector.reply = ({ entries }) =>
    entries.some(({ id, body }) => id === 7 && body.includes('echo')) ? reply : undefined;
  const exporter = ship();
  await exporter.flush();
  expectChain(collector.stored, 20);
  expect(collector.stored.filter(({ attributes }) => attributes.omitted)).toMatchObject([
    { id: 7, attributes: { omitted: 'content' } },
  ]);
  expect(exporter.status).toMatchObject({ abridged: 1, lastAbridgedId: 7 });
});
