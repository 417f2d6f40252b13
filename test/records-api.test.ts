import { existsSync } from 'node:fs';
import { Hono } from 'hono';
import { expect, it, vi } from 'vitest';
import { reportDownloadRoutes } from '../src/control/routes/records.js';
import { control } from './support/control.js';
import { call, temporaryFile, temporaryLog } from './support/database.js';
import { parseJsonLines, startFirewall } from './support/firewall.js';

async function firewallWithLog() {
  const firewall = await startFirewall({});
  return { firewall, ...temporaryLog({ file: firewall.home.databaseFile }) };
}

it('lists, pages, charts and gives records, and refuses a bad query', async () => {
  const { firewall, log } = await firewallWithLog();
  const long = JSON.stringify({ content: 'x '.repeat(5000), path: '/srv/notes' });
  const write = await log.append(call({ server: 'files', tool: 'write_file', arguments: long }));
  const drop = await log.append(call({ server: 'db', tool: 'drop_table', decision: 'deny' }));
  const get = async (path: string) => (await control(firewall, `GET ${path}`)).body;
  const ids = async (query: string) =>
    (await get(`/records?${query}`)).map(({ id }: { id: number }) => id);

  expect(await ids('limit=2&server=')).toEqual([drop, write]);
  expect(await ids(`limit=1&before=${drop}`)).toEqual([write]);
  expect(await ids(`after=${write}`)).toEqual([drop]);
  expect(await ids('text=drop_ta')).toEqual([]);
  expect(await ids('text=drop_ta&typing=1')).toEqual([drop]);
  expect(await ids('until=2020-01-01T00:00:00Z')).toEqual([]);

  const [listed] = await get('/records?server=files');
  expect(listed.cut).toEqual(['arguments']);
  expect(listed.arguments.length).toBeLessThan(2000);
  expect(await get(`/records/${write}`)).toMatchObject({ arguments: long, cut: [] });

  const { buckets } = await get('/histogram?decision=deny');
  expect(buckets.filter(({ refused }: { refused: number }) => refused > 0)).toMatchObject([
    { allowed: 0, refused: 1 },
  ]);

  const bad = ['limit=0', 'limit=501', 'before=x', 'since=soon', `text=${'a'.repeat(1025)}`];
  for (const query of bad) {
    expect(await control(firewall, `GET /records?${query}`)).toMatchObject({
      status: 400,
      body: { error: expect.stringContaining(query.split('=')[0] ?? '') },
    });
  }
  expect((await control(firewall, 'GET /records/999')).status).toBe(404);

  const token = await firewall.addAgent('ann');
  for (const route of ['GET /records', 'GET /records/1', 'GET /histogram', 'POST /exports']) {
    expect((await control(firewall, route, undefined, token)).status).toBe(401);
  }
});

it('streams an export once, without a key, and notices a cancelled one', async () => {
  const { firewall, log } = await firewallWithLog();
  await log.append(call({ tool: 'small', arguments: '{"id":9007199254740993}' }));
  const order = async (body: object) => (await control(firewall, 'POST /exports', body)).body;
  const stateOf = async (id: string) => (await control(firewall, `GET /exports/${id}`)).body;
  const download = (url: string, method = 'GET') =>
    fetch(`http://127.0.0.1:${firewall.port}${url}`, { method });

  const job = await order({ format: 'jsonl', tool: 'small' });
  expect((await download(job.url, 'HEAD')).status).toBe(405);
  const response = await download(job.url);
  expect(response.headers.get('content-disposition')).toMatch(/^attachment; .*\.jsonl"$/);
  const text = await response.text();
  expect(text).toContain('{"id":9007199254740993}');
  expect(parseJsonLines(text)).toHaveLength(1);
  expect(await stateOf(job.id)).toMatchObject({ state: 'done', records: 1, progress: 1 });
  expect((await download(job.url)).status).toBe(404);
  expect(await order({ format: 'pdf' })).toEqual({ error: expect.stringContaining('format') });

  // More than the sockets' buffers hold, so the export has to wait for its reader.
  const large = JSON.stringify({ blob: 'x'.repeat(200_000) });
  await Promise.all(Array.from({ length: 150 }, () => log.append(call({ arguments: large }))));
  const long = await order({ format: 'jsonl' });
  await (await download(long.url)).body?.cancel();
  await vi.waitUntil(async () => (await stateOf(long.id)).state !== 'running', 30_000);
  expect(await stateOf(long.id)).toMatchObject({ error: 'The download was cancelled.' });
});

it('lets a ticket expire after a minute', async () => {
  let now = 0;
  const file = temporaryFile();
  const { api, downloads } = reportDownloadRoutes(file, () => now);
  const app = new Hono().route('/api', api).route('/api', downloads);
  const ordered = await app.request('/api/exports', { method: 'POST', body: '{"format":"csv"}' });
  const { id, url } = await ordered.json();

  now = 60_000;
  expect((await app.request(url)).status).toBe(404);
  expect(await (await app.request(`/api/exports/${id}`)).json()).toMatchObject({ state: 'failed' });
  expect(existsSync(file)).toBe(false);
});
