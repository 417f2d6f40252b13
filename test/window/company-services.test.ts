import { expect, it } from 'vitest';
import { entryFor, IDENTITY, startStandIn } from '../decisions/stand-in.js';
import { startCollector } from '../otlp/collector.js';
import { button, expectAccessible, expectText, goTo, openScene } from './window.js';

it('shows the decision services and the collector, tries them, and explains a refusal', async () => {
  const service = await startStandIn(() => ({ decision: false, context: { reason: '<b>No</b>' } }));
  const collector = await startCollector();
  collector.reply = () => [503];
  const { page, call, reconfigure } = await openScene('company', {
    config: { identity: IDENTITY },
  });
  const main = page.getByRole('main');
  await main.getByRole('heading', { name: 'Company', exact: true }).waitFor();
  await expectText(main).not.toMatch(/Decision services|Log shipping/);

  await service.halt();
  await reconfigure({
    decisions: [entryFor(service.url), entryFor(service.url, { name: 'trial', mode: 'simulated' })],
    audit: { otlp: { url: collector.url, interval_seconds: 3600 } },
  });
  await button(page, 'Try now').click();
  await expectText(main).toContain('It gives no answer, so calls are refused');
  await expectText(main).toContain('The last attempt failed: it answered HTTP 503');
  await expectAccessible(page);

  await service.resume();
  collector.reply = () => undefined;
  await button(page, 'Try now').click();
  await button(page, 'Ship now').click();
  await expectText(main).toContain('Up to entry');
  await expectText(main).not.toMatch(/no answer|failed/);

  expect(await call('echo')).toContain('said no');
  await goTo(page, 'Activity');
  await main.locator('a.record', { hasText: 'echo' }).click();
  const record = page.getByRole('complementary', { name: 'Record' });
  await expectText(record).toContain('Refused by a decision service.');
  await expectText(record).toContain('In simulation it was refused by a decision service.');
  await expectText(record).toContain('"central" said no: "<b>No</b>"');
});
