import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { control } from '../support/control.js';
import { createFirewall } from '../support/firewall.js';

const CLOCK = new URL('../oauth/movable-clock.js', import.meta.url).href;
const YEAR_MS = 365 * 86_400_000;

it('keeps the log when the clock jumps forward, and when the daemon starts with it wrong', async () => {
  const firewall = createFirewall({ audit: { retention: { max_age: '30d' } } });
  const clock = join(firewall.directory, 'clock');
  writeFileSync(clock, '0');
  Object.assign(firewall.env, { NODE_OPTIONS: `--import=${CLOCK}`, TEST_CLOCK: clock });
  const retention = async () => (await control(firewall, 'GET /status')).body.retention;
  const waiting = { removed: 0, problem: expect.stringContaining('Check the date') };
  await firewall.start();

  writeFileSync(clock, String(YEAR_MS));
  await expect.poll(retention).toMatchObject(waiting);
  await firewall.stop();
  await firewall.start();
  await expect.poll(retention).toMatchObject(waiting);
});
