/** Has a real daemon fill every table. `node scripts/make-fixture.js` runs this. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { ControlClient } from '../../src/control/client.js';
import { withDatabase } from '../../src/platform/database/database.js';
import { DATABASE_MIGRATIONS } from '../../src/platform/database/migrations.js';
import { Applicant } from '../agent-sign-in/agent.js';
import { MockProvider } from '../oauth/mock-provider.js';
import { ProtectedServer } from '../oauth/protected-server.js';
import { startCollector } from '../otlp/collector.js';
import { control, inboxOf } from '../support/control.js';
import { connectAgent } from '../support/raw-agent.js';
import { createMachine, FIXTURES, tool, type Facts } from './machine.js';

const DAY = 86_400_000;
const SECRET = 'not-a-real-key';

const CONFIG = `version: 1
port: 0
keychain: file
identity: { email: dev@example.com, groups: [engineering] }
servers:
  up:
    url: \${UP_URL}
    headers: { X-Api-Key: '\${secret:up-key}' }
    labels: [private]
  tracker:
    url: \${TRACKER_URL}
policy:
  default: allow
  rules:
    - name: ask-to-deploy
      ask: { and: [{ mcp_tool: deploy }] }
    - name: no-env-files
      mode: simulated
      deny: { and: [{ mcp_argument/path: { glob: '**/.env*' } }] }
approvals: { hold_seconds: 50 }
`;

const managedWith = (collectorUrl: string) => `version: 1
organization: Example
audit:
  otlp: { url: '${collectorUrl}', interval_seconds: 0.05 }
  retention: { max_age: 30d, max_size: 1GB }
policy:
  rules:
    - name: no-destruction
      deny: { and: [{ mcp_tool: drop_table }] }
`;

it('makes the fixture', async () => {
  const folder = join(FIXTURES, `format-${DATABASE_MIGRATIONS.length}`);
  expect(existsSync(folder), `${folder} exists. A released one is never made again.`).toBe(false);

  const [collector, provider] = await Promise.all([startCollector(), MockProvider.start()]);
  const tracker = await ProtectedServer.start(provider.url, (token) => provider.consentTo(token));
  const managed = managedWith(collector.url);
  const { firewall, setClock, offer } = await createMachine(managed, CONFIG);
  firewall.env.TRACKER_URL = tracker.url;
  const client = new ControlClient(firewall.home);
  const status = async () => (await client.status())!;
  const untilShipped = () => expect.poll(status).toMatchObject({ shipping: { waiting: 0 } });

  // Retention takes the record of the config's load, which has this machine's paths.
  setClock(Date.now() - 40 * DAY);
  await firewall.start();
  await firewall.addAgent('early');
  await firewall.addAgent('at-the-cursor');
  await untilShipped();
  setClock(Date.now());
  await expect.poll(async () => (await status()).retention?.removed).toBeGreaterThan(0);

  await firewall.cli(['secrets', 'set', 'up-key'], { input: SECRET });
  const [active, revoked] = [await firewall.addAgent('coder'), await firewall.addAgent('former')];
  await firewall.cli(['agents', 'revoke', 'former']);
  const applicant = await Applicant.register(firewall);
  const { access_token: access, refresh_token: refresh } = await applicant.signIn();
  await (await fetch((await client.startLogin('tracker')).url!)).text();
  await client.awaitLogin('tracker');

  offer(tool('read'), tool('deploy'), tool('add'));
  const agent = await connectAgent(firewall, 'http', 'up', { token: active });
  await agent.toolNames();
  await agent.call('read', { path: '/srv/shop/.env', note: 'Überweisung 請求書' });
  await agent.call('drop_table', { table: 'invoices' });
  const deployed = agent.call('deploy', { to: 'staging' });
  const [approval] = await inboxOf(firewall);
  await client.answer(approval!.id, { decision: 'allow', scope: 'always', via: 'window' });
  await deployed;
  offer(tool('read'), tool('deploy'), tool('add', 'Changed.'));
  await agent.toolNames();
  await control(firewall, 'PUT /block', { isBlocked: true });
  await untilShipped();
  const { retention } = await status();
  await firewall.stop();

  const shipped = await withDatabase(firewall.home.databaseFile, (database) => {
    const tables = "SELECT name FROM pragma_table_list WHERE type IN ('table', 'virtual')";
    const names = database.prepare<[], string>(`${tables} AND schema = 'main'`).pluck().all();
    expect(names.filter((name) => !database.prepare(`SELECT 1 FROM ${name}`).get())).toEqual([]);
    // Leaves no scrap of what was removed.
    database.exec("INSERT INTO audit_terms (audit_terms) VALUES ('optimize'); VACUUM");
    return database.prepare<[], number>('SELECT entry_id FROM shipments').pluck().get()!;
  });
  const facts: Facts = {
    madeAt: Date.now(),
    head: (await firewall.cli(['verify'])).stdout.split('Head: ')[1]!.trim(),
    removed: retention!.removed,
    secret: SECRET,
    tokens: { active, revoked, access, refresh },
    clientId: applicant.id,
    collectorUrl: collector.url,
    shipped,
  };
  const records = (await firewall.cli(['export', '--format', 'jsonl'])).stdout;
  const database = readFileSync(firewall.home.databaseFile);
  for (const path of [basename(dirname(firewall.directory)), process.cwd(), process.execPath]) {
    expect(database.includes(path), path).toBe(false);
  }

  mkdirSync(folder);
  const files = {
    'firewall.db.gz': gzipSync(database),
    'config.yaml': CONFIG,
    'managed.yaml': managed,
    'keychain.enc': readFileSync(join(firewall.home.directory, 'keychain.enc')),
    'records.jsonl': records,
    'facts.json': `${JSON.stringify(facts, undefined, 2)}\n`,
  };
  Object.entries(files).forEach(([name, data]) => writeFileSync(join(folder, name), data));
});
