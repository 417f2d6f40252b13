/** The person's sign-in, against a real oidc-provider. */
import { describe, expect, it } from 'vitest';
import { openKeychain } from '../../src/credentials/keychain/open.js';
import { whoami as call } from '../oauth/scene.js';
import type { Json } from '../support/transcript.js';
import { CompanyProvider } from './company-provider.js';
import { HOW_TO_SIGN_IN, settingsFor, shareOffice } from './office.js';
import { makeKeyPair } from '../support/keys.js';

const openOffice = shareOffice();
const RAN = 'ran whoami';
const OTHER_KEY = makeKeyPair('rsa', { modulusLength: 2048 }).privateKey;

describe('signing in', () => {
  it('refuses calls until someone has, whatever the config says of them', async () => {
    const office = await openOffice();
    await office.configure({}, { policy: { default: 'allow' } });
    const agent = await office.connect();
    expect(await call(agent)).toMatch(/Nobody is signed in at .*mcp-firewall identity login/);
    expect((await agent.request('resources/read', { uri: 'a:b' })).error.code).toBe(-31015);
    expect(office.server.methods).not.toContain('tools/call');
    expect(await office.control.identity()).toMatchObject({ state: 'signed-out', groups: [] });

    await office.login();
    expect(await call(agent)).toBe(RAN);
  });

  it('gives each criterion on the user its verified claim', async () => {
    const office = await openOffice();
    office.provider.accounts.ada.department = 'research';
    const all = [
      { email: 'ada@example.com' },
      { domain: 'example.com' },
      { user: 'ada' },
      { groups: 'engineering' },
      { 'claim/department': 'research' },
      { authenticated_user: true },
    ];
    const confidential = { client_id: 'confidential', client_secret: '${CLIENT_SECRET}' };
    await office.configure(confidential, { policy: { allow: { and: all } } });
    const agent = await office.signedInAgent();
    expect(await call(agent)).toBe(RAN);

    await office.login('bo');
    expect(await call(agent)).toContain('no rule allows it');
  });

  it('refuses by a rule on a claim that the provider does not send, and says why', async () => {
    const office = await openOffice();
    const deny = { and: [{ mcp_tool: 'whoami' }, { groups: 'contractors' }] };
    const policy = { default: 'allow', deny };
    await office.configure({ groups_claim: 'roles' }, { policy });
    const agent = await office.signedInAgent();
    expect(await call(agent)).toContain('The identity provider sent no "roles" claim');
    const explained = await office.firewall.cli(['policy', 'explain', 'up', 'whoami']);
    expect(explained.stdout).toContain('Decision: deny');

    await office.configure({ groups_claim: 'roles', assume_empty_claims: 'roles' }, { policy });
    expect(await call(agent)).toBe(RAN);
  });

  it('lists the tools that a sign-in could allow, and none that nobody may call', async () => {
    const office = await openOffice();
    const agent = await office.connect();
    expect(await agent.toolNames()).toEqual(['echo']);
    await office.configure({}, { policy: { deny: { and: [{ mcp_tool: 'echo' }] } } });
    expect(await agent.toolNames()).toEqual([]);
  });

  it('says how to sign in when a rule on the user refuses the handshake', async () => {
    const office = await openOffice();
    const rules = [{ name: 'ours', deny: { not: [{ domain: 'example.com' }] } }];
    await office.configure({}, { policy: { default: 'allow', rules } });
    expect((await office.firewall.cli(['tools', 'up'])).stderr).toContain(HOW_TO_SIGN_IN);

    await office.login();
    // The handshake comes while the restarted daemon still waits for the provider.
    office.provider.alter = () => new Promise((resolve) => setTimeout(resolve, 100));
    await office.restart();
    expect(await call(await office.connect())).toBe(RAN);
  });

  it('takes no address that the provider has not verified', async () => {
    const office = await openOffice();
    office.provider.accounts.ada.email_verified = false;
    const agent = await office.signedInAgent();
    expect(await call(agent)).toContain('no rule allows it');
    expect(JSON.stringify(await office.control.identity())).not.toContain('ada@example.com');
  });

  it.each([
    ['another key', {}, OTHER_KEY, "not signed with one of the provider's keys"],
    ['another audience', { aud: 'other' }, undefined, '"aud" claim is wrong'],
    ['a second audience', { aud: ['mcp-firewall', 'other'] }, undefined, 'another client'],
    ['another issuer', { iss: 'https://other.example' }, undefined, '"iss" claim is wrong'],
    ['another nonce', { nonce: 'other' }, undefined, 'another sign-in'],
    ['a past expiry', { exp: 1 }, undefined, 'it has expired'],
    ['another subject than UserInfo', { sub: 'bo' }, undefined, 'not about the user'],
  ])('rejects an ID token with %s', async (_, changes, key, why) => {
    const office = await openOffice();
    office.provider.reissue(changes, key);
    await expect(office.login()).rejects.toThrow(why);
    expect(await call(await office.connect())).toContain('Nobody is signed in');
  });

  it('rejects an ID token that is not signed', async () => {
    const office = await openOffice();
    const header = Buffer.from('{"alg":"none"}').toString('base64url');
    office.provider.alter = (path, { body }) => {
      if (path === '/token') {
        body.id_token = `${header}.${body.id_token.split('.')[1]}.`;
      }
    };
    await expect(office.login()).rejects.toThrow('not signed');
  });

  it('says what to do about a provider that gives no refresh token', async () => {
    const office = await openOffice();
    await office.configure({ scopes: ['email'] });
    await expect(office.login()).rejects.toThrow('offline_access');
  });

  it('refuses a provider that calls itself by another name', async () => {
    const office = await openOffice();
    office.provider.alter = (_, { body }) => (body.issuer = 'https://other.example');
    await expect(office.login()).rejects.toThrow('calls itself "https://other.example"');
  });
});

describe('at a refresh', () => {
  it('follows a change of groups, and tells agents that their tools have changed', async () => {
    const office = await openOffice();
    const agent = await office.signedInAgent();
    expect(await agent.toolNames()).toEqual(['echo']);
    office.provider.accounts.ada.groups = ['sales'];
    office.pass(4);
    expect(await call(agent)).toBe(RAN);
    expect(office.provider.issued).toHaveLength(1);

    office.pass(2);
    const answers = await Promise.all([call(agent), call(agent), call(agent)]);
    answers.forEach((answer) => expect(answer).toContain('no rule allows it'));
    expect(office.provider.issued).toHaveLength(2);
    await agent.waitFor('notifications/tools/list_changed');
    expect(await agent.toolNames()).toEqual([]);
  });

  it('ends the access of a disabled account, with no call to prompt it', async () => {
    const office = await openOffice();
    await office.configure({ refresh: '1s' });
    const agent = await office.signedInAgent();
    expect(await call(agent)).toBe(RAN);

    delete office.provider.accounts.ada;
    await expect
      .poll(async () => (await office.control.status())?.identity?.state)
      .toBe('signed-out');
    expect(await call(agent)).toMatch(/has ended.*invalid_grant.*identity login/);
  });

  it('ends the access of a revoked sign-in, for good', async () => {
    const office = await openOffice();
    const agent = await office.signedInAgent();
    const { issuer, issued } = office.provider;
    const body = new URLSearchParams({ token: issued[0].refresh_token, client_id: 'mcp-firewall' });
    expect((await fetch(`${issuer}/token/revocation`, { method: 'POST', body })).status).toBe(200);

    office.pass(6);
    expect(await call(agent)).toContain(HOW_TO_SIGN_IN);
    const [refused] = await office.firewall.records('invalid_grant');
    expect(refused).toMatchObject({ method: 'identity/refused' });
    await office.restart();
    expect(await call(await office.connect())).toContain('Nobody is signed in');
  });

  it.each([
    ['a forged', {}, OTHER_KEY],
    ['an expired', { exp: 1 }, undefined],
  ])(
    'gives %s token no grace, and recovers with the rotated refresh token',
    async (_, changes, key) => {
      const office = await openOffice();
      const agent = await office.signedInAgent();
      office.provider.reissue(changes, key);
      office.pass(6);
      expect(await call(agent)).toContain('The ID token was rejected');

      office.provider.reissue({});
      office.pass(1);
      expect(await call(agent)).toBe(RAN);
    },
  );

  it('does not become another user', async () => {
    const office = await openOffice();
    await office.configure({ userinfo: false }, { policy: { default: 'allow' } });
    const agent = await office.signedInAgent();
    office.provider.reissue({ sub: 'bo' });
    office.pass(6);
    expect(await call(agent)).toContain('another user');
  });

  it('goes by UserInfo when no ID token comes', async () => {
    const office = await openOffice();
    const agent = await office.signedInAgent();
    office.provider.alter = (path, { body }) => path === '/token' && delete body.id_token;
    office.pass(6);
    expect(await call(agent)).toBe(RAN);
    expect(office.provider.issued.map((reply) => 'id_token' in reply)).toEqual([true, false]);
  });

  it('rides out an outage for the grace, refuses after it, and recovers by itself', async () => {
    const office = await openOffice();
    await office.configure({ grace: '30m' });
    const agent = await office.signedInAgent();
    await office.provider.listening.halt();
    office.pass(34);
    expect(await call(agent)).toBe(RAN);
    expect((await office.firewall.cli(['status'])).stdout).toContain('The last refresh failed');

    office.pass(2);
    expect(await call(agent)).toMatch(/not confirmed.*could not be reached.*identity login/);

    await office.provider.listening.resume();
    office.pass(1);
    expect(await call(agent)).toBe(RAN);
  });

  it('is not put off by setting the clock back', async () => {
    const office = await openOffice();
    const agent = await office.signedInAgent();
    delete office.provider.accounts.ada;
    office.pass(-10);
    expect(await call(agent)).toContain('has ended');
  });
});

describe('the stored sign-in', () => {
  it('lasts over a restart, but counts only once the provider has confirmed it', async () => {
    const office = await openOffice();
    await office.login();
    await office.control.refreshIdentity();
    await office.restart(() => office.provider.listening.halt());
    const agent = await office.connect();
    expect(await call(agent)).toContain('is not confirmed');

    await office.provider.listening.resume();
    office.pass(1);
    expect(await call(agent)).toBe(RAN);
  });

  it('gains nothing from claims that are written into it', async () => {
    const office = await openOffice();
    await office.login('bo');
    const { home, env: environment } = office.firewall;
    await office.restart(async () => {
      const keychain = openKeychain({ home, environment, kind: () => 'file' });
      const stored: Json = JSON.parse((await keychain.get('identity:session'))!);
      const forged = { ...stored, subject: 'ada', groups: ['engineering'] };
      await keychain.set('identity:session', JSON.stringify(forged));
    });
    expect(await call(await office.connect())).toContain('another user');
  });

  it('is neither used for another issuer or client, nor sent to one', async () => {
    const office = await openOffice();
    const agent = await office.signedInAgent();
    const other = await CompanyProvider.start();
    await office.configure(settingsFor(other));
    expect(await call(agent)).toContain(`Nobody is signed in at ${other.issuer}`);
    await office.configure({ client_id: 'confidential' });
    expect(await call(agent)).toContain('Nobody is signed in');
    expect([other.paths, office.provider.issued.length]).toEqual([[], 1]);

    await office.configure();
    expect(await call(agent)).toBe(RAN);
  });
});
