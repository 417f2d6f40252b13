import { expect, it } from 'vitest';
import { Authority } from '../support/certificates.js';
import { withTls } from '../support/company.js';
import { control } from '../support/control.js';
import type { TestFirewall } from '../support/firewall.js';
import { need } from '../support/need.js';
import { connectAgent } from '../support/raw-agent.js';
import { guardServer, openRoute } from '../support/route.js';
import { expectChain, startCollector } from './collector.js';

const shippingTo = (url: string, settings?: object) => ({
  audit: { otlp: { url, interval_seconds: 0.05, timeout_seconds: 300, ...settings } },
});

async function shippingOf(firewall: TestFirewall) {
  return (await control(firewall, 'GET /status')).body.shipping;
}

async function untilShipped(firewall: TestFirewall): Promise<number> {
  await expect.poll(() => shippingOf(firewall)).toMatchObject({ waiting: 0 });
  return (await shippingOf(firewall)).shipped;
}

it('holds up no call and loses no entry through a hang, a crash and an outage', async () => {
  const collector = await startCollector();
  collector.reply = () => new Promise(() => undefined);
  const { agent, firewall } = await openRoute({
    from: 'http',
    to: 'http',
    config: shippingTo(collector.url),
  });
  await expect.poll(() => collector.deliveries.length).toBe(1);
  expect((await agent.call('while-it-hung')).result.isError).toBeUndefined();

  await firewall.kill();
  await collector.halt();
  await firewall.start();
  const second = await connectAgent(firewall, 'stdio', 'up');
  expect((await second.call('while-it-was-down')).result.isError).toBeUndefined();
  expect((await firewall.cli(['doctor'])).stdout).toMatch(/WARN +shipping.*\n.*ECONNREFUSED/);
  expect((await firewall.cli(['status'])).stdout).toMatch(/Shipping: .* up to entry 0, with \d+/);

  collector.reply = () => undefined;
  await collector.resume();
  await control(firewall, 'POST /shipping/flush');
  const shipped = await untilShipped(firewall);
  expectChain(collector.stored, shipped);
  expect(collector.stored.flatMap(({ attributes }) => attributes.tool ?? [])).toEqual([
    'while-it-hung',
    'while-it-was-down',
  ]);
  const logIds = collector.deliveries.map(({ resource }) => resource['service.instance.id']);
  expect(new Set(logIds).size).toBe(1);

  await firewall.stop();
  await firewall.start();
  expect(collector.ids()).toEqual([...new Set(collector.ids())]);
  const last = await untilShipped(firewall);
  expect(collector.stored).toHaveLength(last);
  expect((await firewall.cli(['verify'])).stdout).toContain(
    collector.stored.at(-1)?.attributes.hash,
  );
});

it('follows the config, and tries again by itself', async () => {
  const collector = await startCollector();
  collector.reply = () => (collector.deliveries.length < 3 ? [503] : undefined);
  const env = { MCP_FIREWALL_PASSPHRASE: 'for this test' };
  const { firewall, reconfigure } = await guardServer({ config: { keychain: 'file' }, env });
  expect(await shippingOf(firewall)).toBeUndefined();

  await firewall.cli(['secrets', 'set', 'otlp'], { input: 'the-key-of-the-collector' });
  const headers = { Authorization: 'Bearer ${secret:otlp}' };
  await reconfigure(shippingTo(collector.url, { headers }));
  const shipped = await untilShipped(firewall);
  expectChain(collector.stored, shipped);
  expect(collector.deliveries[0]?.request.headers.authorization).toContain('the-key-of-the');

  await reconfigure({});
  expect(await shippingOf(firewall)).toBeUndefined();
  await firewall.stop();
  expect(collector.stored).toHaveLength(shipped);
});

it('sends nothing to a collector that its own authority has not signed', async () => {
  need('openssl');
  const [ours, another] = [new Authority(), new Authority('Another')];
  const collector = await startCollector();
  const env = { NODE_EXTRA_CA_CERTS: another.certFile, NODE_TLS_REJECT_UNAUTHORIZED: '0' };
  const { firewall, reconfigure } = await guardServer({ env });
  const shipThrough = async (authority: Authority) => {
    const port = await withTls(collector.port, authority.server());
    await reconfigure(shippingTo(`https://127.0.0.1:${port}`, { tls: { ca: ours.certFile } }));
    return (await control(firewall, 'POST /shipping/flush')).body.shipping;
  };
  expect((await shipThrough(another)).problem).toContain('Only the CA certificate in');
  expect(collector.deliveries).toEqual([]);
  await shipThrough(ours);
  const shipped = await untilShipped(firewall);
  expectChain(collector.stored, shipped);
});
