import { request } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { ControlClient } from '../../src/control/client.js';
import { control } from '../support/control.js';
import { TestFirewall } from '../support/firewall.js';
import { connectAgent, openHttpAgent } from '../support/raw-agent.js';
import { startServer } from '../support/scripted-server.js';
import { atTerminal } from '../support/terminal.js';
import {
  Applicant,
  CALLBACK,
  consent,
  locationOf,
  openPrompt,
  originOf,
  register,
  statusWith,
  visit,
} from './agent.js';

const firewall = new TestFirewall({});
const person = new ControlClient(firewall.home);
const INVALID_GRANT = { status: 400, body: { error: 'invalid_grant' } };
let configure: (changes?: object) => Promise<void>;
let applicant: Applicant;

beforeAll(async () => {
  await firewall.writeConfig({});
  await firewall.start();
});
afterAll(() => firewall.dispose());
beforeEach(async () => {
  const { config } = await startServer('http');
  const common = { servers: { up: config, other: config }, policy: { default: 'allow' } };
  configure = (changes) => firewall.writeConfig({ ...common, ...changes });
  await configure();
  for (const { id } of await person.consents()) {
    await person.answerConsent(id, { decision: 'deny' });
  }
  applicant = await Applicant.register(firewall);
});

const lastEvent = async () => (await firewall.records('--limit', '1'))[0];

describe('consent', () => {
  it('cannot be given by the page, nor with an agent token', async () => {
    const { access_token } = await applicant.signIn();
    const { page, code, html } = await openPrompt(applicant.url());

    expect(html).not.toMatch(/<(form|button|a)\b/);
    expect((await fetch(page, { method: 'POST' })).status).toBe(404);
    for (const key of ['', access_token, page.pathname.split('/').at(-1)]) {
      const answer = await control(firewall, `POST /consents/${code}`, { decision: 'allow' }, key);
      expect(answer.status).toBe(401);
    }
    expect((await visit(page)).status).toBe(200);
    expect(await person.consents()).toMatchObject([{ id: code, server: 'up', isLocal: true }]);
  });

  it('tells the agent of a denial, with its state and the issuer, and records it', async () => {
    const back = await consent(firewall, applicant.url(), { decision: 'deny' });

    expect(Object.fromEntries(back.searchParams)).toEqual({
      error: 'access_denied',
      error_description: expect.any(String),
      state: 'a state',
      iss: originOf(firewall),
    });
    expect(await lastEvent()).toMatchObject({ method: 'agents/consent', decision: 'deny' });
  });

  it('is given at a terminal, and not from a script', async () => {
    const { page, code } = await openPrompt(applicant.url({ resource: firewall.url() }));
    expect((await firewall.cli(['agents', 'requests'])).stdout).toContain(CALLBACK);
    expect((await firewall.cli(['agents', 'allow', code])).stderr).toContain('needs a terminal');

    const command = ['agents', 'allow', code, '--name', 'typed', '--server', 'other'];
    expect(await atTerminal(firewall, command, { input: 'y\n' })).toContain('Allowed.');
    const { body } = await applicant.exchange(
      locationOf(await visit(page)).searchParams.get('code')!,
    );
    expect(await statusWith(firewall.url('other'), body.access_token)).toBe(200);
    expect(await statusWith(firewall.url('up'), body.access_token)).toBe(403);
  });

  it('cannot be given at a terminal where approvals cannot', async () => {
    await configure({ approvals: { terminal: false } });
    const { code, html } = await openPrompt(applicant.url());

    expect(html).not.toContain('agents allow');
    await expect(person.answerConsent(code, { decision: 'allow' })).rejects.toThrow('terminal');
    expect((await firewall.cli(['agents', 'deny', code])).stdout).toContain('Denied.');
  });

  it("gives neither a hand-made token's name, nor more than was asked for", async () => {
    await firewall.addAgent('trusted');
    const { code } = await openPrompt(
      (await Applicant.register(firewall, { client_name: 'trusted' })).url(),
    );
    const allow = (wishes: object) => person.answerConsent(code, { decision: 'allow', ...wishes });

    await expect(allow({ name: 'trusted' })).rejects.toThrow('a token of its own');
    await expect(allow({ servers: ['other'] })).rejects.toThrow('not among');
    expect(await person.consents()).toMatchObject([{ suggestedName: 'trusted-2' }]);
  });

  it('is asked for eight agents at most', async () => {
    await Promise.all(Array.from({ length: 8 }, () => openPrompt(applicant.url())));
    const { searchParams } = locationOf(await visit(applicant.url()));
    expect(searchParams.get('error')).toBe('temporarily_unavailable');
  });
});

describe('an authorization request', () => {
  it.for([
    [{ code_challenge: undefined }, 'invalid_request'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ code_challenge_method: undefined }, 'invalid_request'],
    [{ response_type: 'token' }, 'unsupported_response_type'],
    [{ resource: undefined }, 'invalid_target'],
    [{ resource: 'https://example.com/mcp/up' }, 'invalid_target'],
  ] as const)('with %o raises no prompt', async ([changes, error]) => {
    expect(locationOf(await visit(applicant.url(changes))).searchParams.get('error')).toBe(error);
    expect(await person.consents()).toEqual([]);
  });

  it('may change the port of a loopback address, and nothing else', async () => {
    const site = 'https://example.com/back?app=1';
    const both = await Applicant.register(firewall, { redirect_uris: [CALLBACK, site] });
    for (const redirect_uri of [
      `${CALLBACK}/more`,
      `${CALLBACK}?more`,
      'http://localhost:1/callback',
      'http://127.0.0.1:1@example.com/callback',
      'https://example.com:444/back?app=1',
      undefined,
    ]) {
      expect((await visit(both.url({ redirect_uri }))).status).toBe(400);
    }
    for (const redirect_uri of ['http://127.0.0.1:2/callback', site]) {
      const back = await consent(firewall, both.url({ redirect_uri }));
      expect(back.href.split(/[?&]code=/)[0]).toBe(redirect_uri);
    }
  });

  it('sends the browser to no site without consent', async () => {
    const redirect_uri = 'https://example.com/back';
    const remote = await Applicant.register(firewall, { redirect_uris: [redirect_uri] });
    expect((await visit(remote.url({ redirect_uri, response_type: 'x' }))).status).toBe(400);

    const { page, code } = await openPrompt(remote.url({ redirect_uri }));
    await person.answerConsent(code, { decision: 'deny' });
    expect((await visit(page)).status).toBe(400);
  });

  it('is turned away from another origin, another host or a frame', async () => {
    const statusOf = (url: string, headers: Record<string, string>) =>
      new Promise((resolve) =>
        request(url, { headers }, (reply) => resolve(reply.resume().statusCode)).end(),
      );
    const metadata = `${originOf(firewall)}/.well-known/oauth-authorization-server`;
    for (const url of [applicant.url(), metadata, `${originOf(firewall)}/agent/servers`]) {
      expect(await statusOf(url, { origin: 'https://example.com' })).toBe(403);
      expect(await statusOf(url, { host: 'example.com' })).toBe(403);
    }
    expect(await statusOf(applicant.url(), { 'sec-fetch-dest': 'iframe' })).toBe(400);
    expect(await person.consents()).toEqual([]);
  });
});

describe('a code', () => {
  it('needs its verifier, client, address and resource', async () => {
    for (const changes of [
      { code_verifier: 'x'.repeat(43) },
      { code_verifier: undefined },
      { client_id: (await Applicant.register(firewall)).id },
      { redirect_uri: 'http://127.0.0.1:2/callback' },
      { resource: firewall.url('other') },
      { resource: firewall.url() },
    ]) {
      expect((await applicant.exchange(await applicant.code(), changes)).status).toBe(400);
    }
  });

  it('works once, and its second use ends what the first began', async () => {
    const code = await applicant.code();
    const { body } = await applicant.exchange(code);

    expect(await applicant.exchange(code)).toMatchObject(INVALID_GRANT);
    expect(await lastEvent()).toMatchObject({ method: 'agents/revoke', reasons: ['code-reused'] });
    expect(await statusWith(firewall.url('up'), body.access_token)).toBe(401);
  });
});

describe('an access token', () => {
  it('opens the endpoint that it was issued for, and no other', async () => {
    const { access_token, refresh_token } = await applicant.signIn();

    expect(await statusWith(firewall.url('up'), access_token)).toBe(200);
    expect(await statusWith(firewall.url('other'), access_token)).toBe(401);
    expect(await statusWith(firewall.url(), access_token)).toBe(401);
    expect(await statusWith(firewall.url('up'), refresh_token)).toBe(401);
    expect(await applicant.refresh(access_token)).toMatchObject(INVALID_GRANT);
    const wider = await applicant.refresh(refresh_token, { resource: firewall.url() });
    expect(wider.body.error).toBe('invalid_target');
  });

  it('runs out, while its session and stream last until the agent is revoked', async () => {
    const first = await applicant.signIn({}, { decision: 'allow', name: 'brief' });
    await configure({ agent_sign_in: { access_token_lifetime: '1s' } });
    const { body: brief } = await applicant.refresh(first.refresh_token);
    const agent = await openHttpAgent(firewall, 'up', { token: first.access_token });
    await agent.initialize();
    const stream = await agent.listen();
    let hasEnded = false;
    void stream.ended.then(() => (hasEnded = true));
    await expect.poll(() => statusWith(firewall.url('up'), brief.access_token)).toBe(401);

    await configure();
    const { body: fresh } = await applicant.refresh(brief.refresh_token);
    agent.headers.authorization = `Bearer ${fresh.access_token}`;
    expect((await agent.request('ping')).result).toEqual({});
    expect(hasEnded).toBe(false);

    await firewall.cli(['agents', 'revoke', 'brief']);
    await stream.ended;
    expect(await applicant.refresh(fresh.refresh_token)).toMatchObject(INVALID_GRANT);
  });
});

describe('a refresh token', () => {
  it('ends its whole family, and no other, when an earlier one comes back', async () => {
    const [first, sibling] = [await applicant.signIn(), await applicant.signIn()];
    const { body: second } = await applicant.refresh(first.refresh_token);
    const { body: third } = await applicant.refresh(second.refresh_token);

    expect(await applicant.refresh(first.refresh_token)).toMatchObject(INVALID_GRANT);
    expect(await lastEvent()).toMatchObject({
      agent: 'test-agent',
      reasons: ['refresh-token-reused'],
    });
    expect(await applicant.refresh(third.refresh_token)).toMatchObject(INVALID_GRANT);
    expect(await statusWith(firewall.url('up'), third.access_token)).toBe(401);
    expect(await statusWith(firewall.url('up'), sibling.access_token)).toBe(200);
  });

  it('gets one answer when it is sent twice at once', async () => {
    const { refresh_token } = await applicant.signIn();
    const body = `grant_type=refresh_token&client_id=${applicant.id}&refresh_token=${refresh_token}`;
    const post = (connection: string) =>
      `POST /oauth/token HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: ${connection}\r\n` +
      `Content-Type: application/x-www-form-urlencoded\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    // In one packet, so that they arrive together however busy the machine is.
    const socket = connect(firewall.port, '127.0.0.1');
    socket.write(post('keep-alive') + post('close'));
    const [one, other] = (await text(socket)).match(/(?<="refresh_token":")[^"]+/g)!;

    expect(one).toBe(other);
    expect((await applicant.refresh(one)).status).toBe(200);
  });

  it('serves its own client alone, outlasts the daemon, and can be given back', async () => {
    const { refresh_token: token } = await applicant.signIn();
    const stranger = await Applicant.register(firewall);
    expect(await stranger.refresh(token)).toMatchObject(INVALID_GRANT);
    await stranger.post('revoke', { token });
    await firewall.stop();
    await firewall.start();
    const { status, body } = await applicant.refresh(token);
    expect(status).toBe(200);

    await applicant.post('revoke', { token: body.refresh_token });
    expect(await lastEvent()).toMatchObject({ detail: 'test-agent signed out.' });
    expect(await statusWith(firewall.url('up'), body.access_token)).toBe(401);
  });
});

describe('registration', () => {
  it('refuses an address that is not safe to send a code to, and a large body', async () => {
    for (const uri of [
      'http://example.com/',
      'javascript:alert(1)',
      'file:///x',
      `${CALLBACK}#x`,
    ]) {
      const { body } = await register(firewall, { redirect_uris: [uri] });
      expect(body.error).toBe('invalid_redirect_uri');
    }
    expect((await register(firewall, { redirect_uris: ['cursor://app/back'] })).status).toBe(201);
    expect((await register(firewall, { padding: 'x'.repeat(9000) })).status).toBe(413);
  });

  it('takes a body that comes in chunks, up to the same size', async () => {
    const statusOf = (metadata: object) =>
      new Promise((resolve) => {
        const url = `${originOf(firewall)}/oauth/register`;
        const post = request(url, { method: 'POST' }, (reply) =>
          resolve(reply.resume().statusCode),
        );
        post.write(JSON.stringify({ redirect_uris: [CALLBACK], ...metadata }));
        post.end();
      });
    expect(await statusOf({})).toBe(201);
    expect(await statusOf({ padding: 'x'.repeat(9000) })).toBe(413);
  });

  it('forgets the oldest clients, but none that has signed in', async () => {
    const { refresh_token } = await applicant.signIn();
    const unused = await Applicant.register(firewall);
    for (let count = 0; count < 100; count += 1) {
      await register(firewall);
    }
    expect(await (await visit(unused.url())).text()).toContain('does not know this agent');
    expect((await applicant.refresh(refresh_token)).status).toBe(200);
  });
});

it.for([{ enabled: false }, { dynamic_registration: false }, { sign_in_lifetime: '1s' }])(
  'the setting %o also ends earlier sign-ins, and no hand-made token',
  async (settings) => {
    const { access_token: token, refresh_token } = await applicant.signIn();
    const agent = await openHttpAgent(firewall, 'up', { token });
    await agent.initialize();
    const stream = await agent.listen();
    await configure({ agent_sign_in: settings });

    await stream.ended;
    expect(await statusWith(firewall.url('up'), token)).toBe(401);
    expect((await applicant.refresh(refresh_token)).body.access_token).toBeUndefined();
    expect((await register(firewall)).status === 201).toBe('sign_in_lifetime' in settings);
    const challenge = (await visit(firewall.url('up'))).headers.get('www-authenticate');
    expect(challenge?.includes('resource_metadata')).toBe(!('enabled' in settings));
    expect((await (await connectAgent(firewall, 'http', 'up')).request('ping')).result).toEqual({});
  },
);
