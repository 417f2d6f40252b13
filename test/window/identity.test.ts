import { expect, it } from 'vitest';
import { CompanyProvider } from '../identity/company-provider.js';
import { PASSPHRASE, settingsFor } from '../identity/office.js';
import { button, expectAccessible, expectText, goTo, openScene } from './window.js';

it('signs the user in and out, and shows nothing of it without a provider', async () => {
  const provider = await CompanyProvider.start();
  provider.accounts.ada.groups = ['<img src=x>'];
  const { page, call, reconfigure } = await openScene('company', { env: PASSPHRASE });
  const main = page.getByRole('main');
  await page.getByRole('heading', { name: 'Company' }).first().waitFor();
  expect(await page.getByRole('heading', { name: 'Identity' }).count()).toBe(0);

  await reconfigure({ keychain: 'file', identity: { provider: settingsFor(provider) } });
  await page.getByText('has not confirmed who you are').waitFor();
  await expectAccessible(page);
  await button(page, 'Sign in').click();
  await expectText(main).toMatch(/ada@example\.com[^]*<img src=x>/);
  await expectAccessible(page);
  expect(await call('echo')).toBe('ran echo');

  await goTo(page, 'Activity');
  await main.getByText('echo', { exact: true }).filter({ visible: true }).first().click();
  await expectText(page.getByLabel('Record', { exact: true })).toContain(
    'ada@example.com (verified)',
  );

  await goTo(page, 'Company');
  await button(page, 'Sign out').click();
  await page.getByText('Nobody is signed in').waitFor();
  expect(await call('echo')).toContain('mcp-firewall identity login');
});
