import { randomUUID } from 'node:crypto';
import { expect, it } from 'vitest';
import { expectChain, startCollector } from '../otlp/collector.js';
import { control } from '../support/control.js';
import { parseJsonLines } from '../support/firewall.js';
import { startManaged } from '../support/managed.js';
import { connectAgent } from '../support/raw-agent.js';
import { startServer } from '../support/scripted-server.js';

it("keeps to an administrator's size, once the collector has the entries", async () => {
  const [server, collector] = await Promise.all([startServer('http'), startCollector()]);
  const otlp = { url: collector.url, interval_seconds: 3600 };
  const { firewall, deliver } = await startManaged(
    { audit: { otlp, retention: {} } },
    {
      servers: { up: server.config },
      policy: { default: 'allow' },
      audit: { retention: { max_size: '5GB' } },
    },
  );
  const status = async () => (await control(firewall, 'GET /status')).body;
  const verify = (...flags: string[]) => firewall.cli(['verify', ...flags]);
  const head = async () => (await verify()).stdout.split('Head: ')[1]!.trim();
  const early = await head();

  const agent = await connectAgent(firewall, 'stdio', 'up');
  for (let count = 0; count < 60; count += 1) {
    await agent.call('echo', { count, text: `${randomUUID()} `.repeat(600) });
  }
  const late = await head();

  await deliver({ audit: { otlp, retention: { max_size: '1MB' } } });
  await expect.poll(status).toMatchObject({ retention: { problem: expect.any(String) } });
  expect((await firewall.cli(['status'])).stdout).toMatch(
    /Retention: +the log is kept within 1 MB.*\n.*until the collector has accepted/,
  );
  expect((await firewall.cli(['managed'])).stdout).toContain('The audit log is kept within 1 MB.');
  expect(await firewall.records('--tool', 'echo')).toHaveLength(60);

  await control(firewall, 'POST /shipping/flush');
  await expect.poll(async () => (await status()).retention.problem).toBeUndefined();
  const { removed, usedBytes } = (await status()).retention;
  expect(usedBytes).toBeLessThanOrEqual(1e6);

  const exported = parseJsonLines((await firewall.cli(['export', '--format', 'jsonl'])).stdout);
  expect(exported[0]).toMatchObject({ kind: 'retention', arguments: { id: removed } });
  expect(exported.find(({ kind }) => kind === 'call')).toMatchObject({ arguments: { count: 59 } });
  expect(exported.at(-1)!.id).toBeGreaterThan(removed);

  expect(await verify('--head', late)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`Retention has removed the entries up to ${removed}.`),
  });
  expect(await verify('--head', early)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cannot be checked: retention has removed'),
  });

  await control(firewall, 'POST /shipping/flush');
  expectChain(collector.stored, parseInt(await head()));
});
