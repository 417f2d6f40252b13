import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'vitest';
import { prepareSupportCases } from '../support/support-cases.js';
import { expectAccessible, expectText, openWindow } from './window.js';

it('shows the directory, then its fault, and nothing once it is gone from the config', async () => {
  const { firewall, exports } = await prepareSupportCases();
  await firewall.start();
  const page = await openWindow(firewall, 'company');
  const section = page.getByRole('region', { name: 'Directory' });
  await expectText(section).toMatch(/In use.*User: 3.*MemberOf: 4.*users\.csv/s);

  writeFileSync(join(exports, 'users.csv'), 'id,email\nu-1');
  await expectText(section.getByRole('alert')).toContain('users.csv: The header has 2 fields');
  await expectAccessible(page);

  await firewall.writeConfig({});
  await section.waitFor({ state: 'detached' });
});
