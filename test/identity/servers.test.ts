/** What servers get of the person: a signed assertion, or a token by way of an ID-JAG. */
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { createLocalJWKSet, decodeJwt, jwtVerify, SignJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import { ProtectedServer } from '../oauth/protected-server.js';
import { whoami } from '../oauth/scene.js';
import { listen } from '../support/loopback.js';
import { textResult } from '../support/scripted-server.js';
import type { Json } from '../support/transcript.js';
import { CLIENT_ID, KEYS } from './company-provider.js';
import { HOW_TO_SIGN_IN, shareOffice, type Office } from './office.js';

const openOffice = shareOffice();
const OPEN = { policy: { default: 'allow' } };
const ID_JAG = 'urn:ietf:params:oauth:token-type:id-jag';

describe('an assertion', () => {
  const HEADER = 'x-mcp-firewall-assertion';
  const lastSent = ({ server }: Office, header = HEADER) =>
    server.httpRequests.findLast(({ method }) => method === 'POST')?.headers[header] as string;
  const configure = (office: Office, assertion: unknown, url = office.server.url) =>
    office.configure({}, { ...OPEN, servers: { up: { url, assertion } } });

  it('names the user to one server, under the exported key, over a restart too', async () => {
    const office = await openOffice();
    await configure(office, true);
    const keySet = JSON.parse((await office.firewall.cli(['identity', 'jwks'])).stdout);
    expect(keySet.keys).toEqual([expect.not.objectContaining({ d: expect.anything() })]);
    await office.restart();
    await whoami(await office.signedInAgent());

    const expected = { issuer: 'mcp-firewall', audience: office.server.url };
    const { payload } = await jwtVerify(lastSent(office), createLocalJWKSet(keySet), expected);
    expect(payload).toMatchObject({
      sub: 'ada',
      email: 'ada@example.com',
      name: 'Ada',
      groups: ['engineering'],
      idp: office.provider.issuer,
      exp: payload.iat! + 300,
    });
  });

  it('is replaced as time passes and as the user changes', async () => {
    const office = await openOffice();
    await configure(office, { header: 'X-Pomerium-Assertion', audience: 'tracker.example.com' });
    const agent = await office.signedInAgent();
    const next = async () => {
      await whoami(agent);
      return decodeJwt(lastSent(office, 'x-pomerium-assertion'));
    };
    const first = await next();
    expect(first.aud).toBe('tracker.example.com');
    office.pass(2);
    expect((await next()).exp).toBeGreaterThanOrEqual(first.exp! + 120);

    await office.login('bo');
    expect((await next()).sub).toBe('bo');
    expect(office.server.all('initialize')).toHaveLength(2);
  });

  it('is kept from an agent that the server echoes it to', async () => {
    const office = await openOffice();
    await configure(office, true);
    office.server.script['tools/call'] = () => textResult(`got ${lastSent(office)}`);
    expect(await whoami(await office.signedInAgent())).toBe('got [secret]');
  });

  it('goes to no other server, and nothing is sent without one', async () => {
    const office = await openOffice();
    await whoami(await office.signedInAgent());
    expect(lastSent(office)).toBeUndefined();

    await office.control.identityLogout();
    await configure(office, true);
    const before = office.server.all('initialize').length;
    expect((await office.firewall.cli(['tools', 'up'])).stderr).toContain(HOW_TO_SIGN_IN);
    expect(office.server.all('initialize')).toHaveLength(before);
  });
});

describe('enterprise-managed authorization', () => {
  /** oidc-provider has no token exchange, so that answer and the server's issuer are stand-ins. */
  async function openEnterprise() {
    const office = await openOffice();
    const { provider } = office;
    const exchanges: Json[] = [];
    const policy = { reply: {} as object };
    provider.alter = async (_, context) => {
      const form = context.oidc?.body;
      if (form?.requested_token_type !== ID_JAG) {
        return;
      }
      exchanges.push(form);
      const expected = { issuer: provider.issuer, audience: CLIENT_ID };
      const { sub } = (await jwtVerify(form.subject_token, KEYS.publicKey, expected)).payload;
      const access_token = await new SignJWT({ sub, aud: form.audience, resource: form.resource })
        .setProtectedHeader({ alg: 'RS256', typ: 'oauth-id-jag+jwt' })
        .sign(KEYS.privateKey);
      context.status = 200;
      context.body = {
        access_token,
        issued_token_type: ID_JAG,
        token_type: 'N_A',
        ...policy.reply,
      };
    };

    const people = new Map<string, string>();
    const listener = createServer(async (request, response) => {
      if (request.method === 'GET') {
        return response.end(JSON.stringify({ issuer, token_endpoint: `${issuer}/token` }));
      }
      const assertion = new URLSearchParams(await text(request)).get('assertion')!;
      const { payload } = await jwtVerify(assertion, KEYS.publicKey, { audience: issuer });
      const access_token = randomUUID();
      people.set(access_token, payload.sub!);
      return response.end(JSON.stringify({ access_token, token_type: 'Bearer', expires_in: 3600 }));
    });
    const issuer: string = `http://127.0.0.1:${(await listen(listener)).port}`;
    const server = await ProtectedServer.start(issuer, (token) =>
      people.has(token) ? { person: people.get(token)!, scopes: [] } : undefined,
    );
    const oauth = { grant: 'id_jag', client_id: 'at-the-tracker' };
    await office.configure({}, { ...OPEN, servers: { up: { url: server.url, oauth } } });
    const tryTools = async () => (await office.firewall.cli(['tools', 'up'])).stderr;
    return { office, server, issuer, exchanges, people, policy, tryTools };
  }

  it('trades the sign-in for a token, again when that expires, and for each user', async () => {
    const { office, server, issuer, exchanges, tryTools } = await openEnterprise();
    expect(await tryTools()).toContain(HOW_TO_SIGN_IN);

    const agent = await office.signedInAgent();
    expect([await whoami(agent), await whoami(agent)]).toEqual(['ada', 'ada']);
    expect(exchanges).toMatchObject([
      { audience: issuer, resource: server.url, scope: 'read', client_id: CLIENT_ID },
    ]);

    office.pass(61);
    expect(await whoami(agent)).toBe('ada');
    expect(exchanges).toHaveLength(2);
    expect(exchanges[1].subject_token).toBe(office.provider.issued.at(-2).id_token);

    await office.login('bo');
    expect(await whoami(agent)).toBe('bo');
    await office.control.identityLogout();
    expect(await tryTools()).toContain(HOW_TO_SIGN_IN);
  });

  it.each([
    ['a refusal', { error: 'access_denied' }, 'refused access to it with "access_denied"'],
    ['another kind of token', { issued_token_type: 'other' }, 'without an ID-JAG'],
  ])('gets no token after %s from the provider', async (_, reply, why) => {
    const { office, people, policy, tryTools } = await openEnterprise();
    policy.reply = reply;
    await office.login();
    expect(await tryTools()).toContain(why);
    expect(people.size).toBe(0);
  });
});
