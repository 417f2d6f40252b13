import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { whoami as call } from '../oauth/scene.js';
import { outcomeOf, parseJsonLines } from '../support/firewall.js';
import { HOW_TO_SIGN_IN, shareOffice, type Office } from './office.js';

const openOffice = shareOffice();

async function findingOf({ firewall }: Office) {
  const { stdout } = await firewall.cli(['doctor', '--json']);
  return parseJsonLines(stdout).find(({ check }) => check === 'identity');
}

it('signs in, shows the user, and revokes the sign-in on the way out', async () => {
  const office = await openOffice();
  const { firewall, provider } = office;
  expect(await firewall.cli(['identity', 'show'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(HOW_TO_SIGN_IN),
  });
  expect(await findingOf(office)).toMatchObject({
    status: 'failure',
    fix: `Run: ${HOW_TO_SIGN_IN}`,
  });

  const login = firewall.spawn(['identity', 'login', '--no-browser']);
  const outcome = outcomeOf(login);
  const [url] = await once(createInterface({ input: login.stdout }), 'line');
  expect(await provider.visit(url)).toContain('You are signed in');
  const signedIn = `Signed in at ${provider.issuer} as ada@example.com.`;
  expect(await outcome).toMatchObject({ code: 0, stdout: expect.stringContaining(signedIn) });
  expect((await firewall.cli(['status'])).stdout).toContain(`Identity:    ${signedIn}`);
  expect(await findingOf(office)).toMatchObject({ status: 'ok', message: signedIn });

  provider.accounts.ada.groups.push('on-call\u001b[2J');
  const { stdout } = await firewall.cli(['identity', 'show', '--refresh']);
  expect(stdout).toMatch(/Groups: +engineering, on-call/);
  expect(stdout).toContain('claim/name: "Ada"');
  expect(stdout).not.toContain('\u001b');

  const { refresh_token } = provider.issued.at(-1);
  expect(await provider.oidc.RefreshToken.find(refresh_token)).toBeDefined();
  expect(await firewall.cli(['identity', 'logout'])).toEqual({
    code: 0,
    stdout: 'Signed out.\n',
    stderr: '',
  });
  expect(await provider.oidc.RefreshToken.find(refresh_token)).toBeUndefined();
  expect(await call(await office.connect())).toContain('Nobody is signed in');
});

it('signs out though the provider is down, and says that nothing was revoked', async () => {
  const office = await openOffice();
  await office.login();
  await office.provider.listening.halt();
  expect((await office.control.identityLogout()).warning).toContain('was not revoked');
  expect((await office.control.identity()).state).toBe('signed-out');
});

it('records the user, and replays and explains a call with the claims of its time', async () => {
  const office = await openOffice();
  const { firewall } = office;
  const agent = await office.signedInAgent();
  await agent.call('earlier');
  await office.login('bo');
  const [record] = await firewall.records('--tool', 'earlier');
  expect(record?.person).toEqual({ email: 'ada@example.com', user: 'ada', isVerified: true });
  const exported = await firewall.cli(['export', '--format', 'pomerium', '--tool', 'earlier']);
  expect(parseJsonLines(exported.stdout)).toMatchObject([{ email: 'ada@example.com' }]);

  const explain = async (...words: string[]) =>
    JSON.parse((await firewall.cli(['policy', 'explain', '--json', ...words])).stdout).decision;
  expect(await explain('--record', String(record?.id))).toBe('allow');
  expect(await explain('up', 'earlier')).toBe('deny');

  await office.configure({}, { policy: { allow: { and: [{ groups: 'sales' }] } } });
  const replayed = await firewall.cli(['policy', 'replay', firewall.home.configFile, '--json']);
  expect(parseJsonLines(replayed.stdout)).toContainEqual(
    expect.objectContaining({ id: record?.id, before: 'allow', after: 'deny' }),
  );
});

it('lets a table of tests name the user, and warns of no missing identity', async () => {
  const { firewall } = await openOffice();
  const table = join(firewall.directory, 'table.yaml');
  const cases = [
    {
      tool: 'echo',
      identity: { email: 'a@example.com', groups: ['engineering'] },
      expect: 'allow',
    },
    { tool: 'echo', expect: 'deny' },
  ];
  writeFileSync(table, stringify({ cases }));
  expect(await firewall.cli(['policy', 'test', table])).toMatchObject({ code: 0 });
  expect(firewall.output()).not.toContain('is not set');
});

it('without a provider, shows the written identity and has nothing to sign in to', async () => {
  const office = await openOffice();
  const identity = { email: 'dev@example.com' };
  await office.configure({}, { identity, policy: { default: 'allow' } });
  expect(await office.control.identity()).toMatchObject({ state: 'written', ...identity });
  expect((await office.control.status())?.identity).toBeUndefined();
  await expect(office.login()).rejects.toThrow('has no "identity.provider"');

  await (await office.connect()).call('unverified');
  const [record] = await office.firewall.records('--tool', 'unverified');
  expect(record?.person).toEqual({ ...identity, isVerified: false });
});
