/** What holds for every kind of decision service. AuthZEN stands for them all. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { Authority } from '../support/certificates.js';
import { withTls } from '../support/company.js';
import { control, inboxOf } from '../support/control.js';
import { createFirewall } from '../support/firewall.js';
import { need } from '../support/need.js';
import { connectAgent } from '../support/raw-agent.js';
import { startServer } from '../support/scripted-server.js';
import {
  entryFor,
  IDENTITY,
  latch,
  openReferredRoute,
  said,
  startStandIn,
  type Decide,
} from './stand-in.js';

const YES = { decision: true };
const NO = { decision: false };
const SAMPLING = 'sampling/createMessage';

async function openScene(settings?: object, options?: Parameters<typeof openReferredRoute>[1]) {
  const service = await startStandIn();
  return { service, ...(await openReferredRoute([entryFor(service.url, settings)], options)) };
}

describe('a decision service', () => {
  it('is told who calls what, and its no refuses the call in its own words', async () => {
    const { service, agent, server, firewall } = await openScene();
    expect(said(await agent.call('echo', { path: 'a' }))).toBe('ran echo');
    expect(service.asked).toHaveLength(1);
    expect(service.asked[0]?.path).toBe('/access/v1/evaluation');
    const context = { agent: 'raw', agent_verified: false, project: firewall.directory };
    expect(service.asked[0]?.body).toEqual({
      subject: {
        type: 'identity',
        id: 'dev@example.com',
        properties: { ...IDENTITY, claims: {}, ...context },
      },
      action: { name: 'tools/call' },
      resource: { type: 'tool', id: 'echo', properties: { server: 'up', from: 'agent' } },
      context,
    });

    service.decide = () => ({ ...NO, context: { reason_user: { 403: 'No open\ncase' } } });
    const refused = await agent.call('echo');
    const words = 'The decision service "central" said no: "No open\\ncase".';
    expect(refused.result.isError).toBe(true);
    expect(said(refused)).toContain(words);
    expect(server.all('tools/call')).toHaveLength(1);
    expect(await firewall.records('--tool', 'echo')).toMatchObject([
      { decision: 'deny', reasons: ['denied-by-service', 'default-allow'], detail: words },
      { decision: 'allow', reasons: ['default-allow', 'service-allowed'], simulated: null },
    ]);
  });

  it('hears of neither protocol messages nor what the rules deny', async () => {
    const { service, agent } = await openScene({}, { config: { policy: { default: 'deny' } } });
    await agent.toolNames();
    await agent.request('ping');
    expect(said(await agent.call('echo'))).toContain('the default is deny');
    expect(service.asked).toEqual([]);
  });

  it("is asked about reads, prompts, calls without an id and a server's sampling", async () => {
    const { service, agent, server, firewall } = await openScene();
    service.decide = () => NO;
    const read = await agent.request('resources/read', { uri: 'file:///a' });
    expect(read.error.code).toBe(-31031);
    await agent.request('prompts/get', { name: 'greet' });
    expect(said(await agent.request('resources/read', { uri: ['file:///a'] }))).toContain('string');
    server.broadcast({ id: 1, method: SAMPLING, params: { messages: [] } });
    expect((await server.waitFor(({ id, error }) => id === 1 && error)).error.code).toBe(-31031);
    await agent.send({ method: 'tools/call', params: { name: 'quiet' } });
    await expect
      .poll(() => firewall.records('--tool', 'quiet'))
      .toMatchObject([{ decision: 'deny' }]);

    expect(service.asked.map(({ body }) => body.resource)).toMatchObject([
      { type: 'resource', id: 'file:///a' },
      { type: 'prompt', id: 'greet' },
      { type: 'mcp_server', id: 'up', properties: { from: 'server' } },
      { type: 'tool', id: 'quiet' },
    ]);
    expect(agent.methods).not.toContain(SAMPLING);
    expect(server.methods.filter((method) => /call|read|get/.test(method))).toEqual([]);
  });

  it('refuses the call on any failure or odd reply, says why, and recovers', async () => {
    const { service, agent, server, firewall, reconfigure } = await openScene({
      cache_seconds: 300,
    });
    const faults: [Decide, string][] = [
      [(_, response) => void response.writeHead(500).end('{"decision":true}'), 'HTTP 500'],
      [(_, response) => void response.writeHead(401).end(), 'HTTP 401. Check its "headers"'],
      [(_, response) => void response.writeHead(204).end(), 'HTTP 204'],
      [(_, response) => void response.end('<html>'), 'not JSON'],
      [(_, response) => void response.destroy(), 'the connection broke'],
      [() => ({ decision: 'true' }), 'holds no decision'],
      [() => ({}), 'holds no decision'],
      [() => null, 'holds no decision'],
      [() => ({ ...YES, padding: 'x'.repeat(2 ** 21) }), 'larger than'],
    ];
    for (const [decide, why] of faults) {
      service.decide = decide;
      const words = said(await agent.call('echo'));
      expect(words).toContain('The decision service "central" gave no decision');
      expect(words).toContain(why);
    }
    await service.halt();
    expect(said(await agent.call('echo'))).toContain('gave no decision');
    expect((await firewall.cli(['status'])).stdout).toMatch(
      /Decisions: +central .* gives no answer/,
    );
    expect(await firewall.cli(['doctor'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/FAIL +decisions .*ECONNREFUSED/),
    });
    expect(server.all('tools/call')).toEqual([]);
    expect((await firewall.records('--tool', 'echo'))[0]?.reasons).toContain(
      'decision-unavailable',
    );

    await service.resume();
    service.decide = () => YES;
    expect(said(await agent.call('echo'))).toBe('ran echo');
    expect((await control(firewall, 'GET /status')).body.decisions[0].problem).toBeUndefined();

    service.decide = () => undefined;
    await reconfigure({ decisions: [entryFor(service.url, { timeout_seconds: 0.05 })] });
    expect(said(await agent.call('echo'))).toContain('did not answer within 0.05 s');

    await reconfigure({ identity: { user: 'dev' } });
    expect(said(await agent.call('echo'))).toContain(
      "by their email, and this user's identity has none",
    );
  });

  it('sees only the arguments that are meant for it, whole and with secrets masked', async () => {
    const env = { MCP_FIREWALL_PASSPHRASE: 'for this test' };
    const config = { keychain: 'file', guards: { secrets: 'off' } };
    const headers = { Authorization: 'Bearer ${secret:pdp}' };
    const settings = { arguments: ['id', 'note'], max_argument_bytes: 200, headers };
    const { service, agent, firewall, reconfigure } = await openScene(settings, { config, env });
    expect(said(await agent.call('echo'))).toContain('mcp-firewall secrets set pdp');
    await firewall.cli(['secrets', 'set', 'pdp'], { input: 'the-token-of-the-service' });

    const given = `{"id":9007199254740993,"note":"ghp_${'a1B2'.repeat(9)}","other":"private"}`;
    await agent.send(
      `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"echo","arguments":${given}}}`,
    );
    expect(said(await agent.answerTo(7))).toBe('ran echo');
    expect(service.asked[0]?.headers.authorization).toBe('Bearer the-token-of-the-service');
    expect(service.asked[0]?.text).toContain(
      '"arguments":{"id":9007199254740993,"note":"[secret]"}',
    );

    expect(said(await agent.call('echo', { ID: 1 }))).toContain('differ only in case');
    expect(said(await agent.call('echo', [1]))).toContain('not an object');
    expect(said(await agent.call('echo', { note: 'x'.repeat(200) }))).toContain(
      'max_argument_bytes',
    );
    expect(service.asked).toHaveLength(1);

    service.decide = () => ({ ...NO, context: { reason: 'Not the-token-of-the-service' } });
    await reconfigure({ decisions: [entryFor(service.url, { arguments: 'all', headers })] });
    expect(said(await agent.call('echo', { other: 1 }))).toContain('said no: "Not [secret]"');
    expect(service.asked[1]?.body.resource.properties.arguments).toEqual({ other: 1 });
  });

  it('is not left to judge a call that masking or a twin key has disguised', async () => {
    const settings = { arguments: 'all', headers: { 'X-Key': 'production' } };
    const config = { guards: { secrets: 'off' } };
    const { service, agent, server } = await openScene(settings, { config });
    service.decide = (body) => ({ decision: !JSON.stringify(body).includes('production') });
    expect(said(await agent.call('echo', { database: 'staging' }))).toBe('ran echo');

    expect(said(await agent.call('echo', { database: 'production' }))).toContain('keeps secret');
    expect(said(await agent.call('drop_production'))).toContain('keeps secret');
    expect(said(await agent.call('echo', { path: 'a', Path: 'b' }))).toContain('only in case');
    expect(service.asked).toHaveLength(1);
    expect(server.all('tools/call')).toHaveLength(1);
  });

  it('has its answer reused for the very same question alone', async () => {
    const settings = { cache_seconds: 300, arguments: 'all' };
    const { service, agent, reconfigure } = await openScene(settings);
    await agent.call('echo', { a: 1 });
    service.decide = () => NO;
    await reconfigure({ approvals: { hold_seconds: 1 } });
    expect(said(await agent.call('echo', { a: 1 }))).toBe('ran echo');
    expect(said(await agent.call('echo', { a: 2 }))).toContain('said no');
    expect(said(await agent.call('other', { a: 1 }))).toContain('said no');
    await reconfigure({ identity: { ...IDENTITY, groups: [] } });
    expect(said(await agent.call('echo', { a: 1 }))).toContain('said no');
    await reconfigure({ decisions: [entryFor(`${service.url}/elsewhere`, settings)] });
    expect(said(await agent.call('echo', { a: 1 }))).toContain('said no');
    expect(service.asked.at(-1)?.path).toBe('/elsewhere');
  });

  it('is asked before the person and again after them, so no approval or grant beats it', async () => {
    const config = { policy: { default: 'ask' } };
    const { service, agent, server, firewall } = await openScene({}, { config });
    service.decide = () => NO;
    expect(said(await agent.call('echo'))).toContain('said no');

    service.decide = () => YES;
    const held = agent.call('echo');
    const [approval] = await inboxOf(firewall);
    service.decide = () => NO;
    const answer = { decision: 'allow', scope: 'always', via: 'window' };
    expect((await control(firewall, `POST /approvals/${approval?.id}`, answer)).status).toBe(200);
    expect(said(await held)).toContain('said no');
    expect(said(await agent.call('echo'))).toContain('said no');
    expect(server.all('tools/call')).toEqual([]);

    service.decide = () => YES;
    expect(said(await agent.call('echo'))).toBe('ran echo');
  });

  it('lets nothing pass that was cancelled, denied or stopped while it thought', async () => {
    const { service, agent, server, firewall, reconfigure } = await openScene();
    const whileAsked = async (id: string, act: () => Promise<unknown>) => {
      const [arrival, reply] = [latch(), latch<object>()];
      service.decide = () => (arrival.open(), reply);
      await agent.send({ id, method: 'tools/call', params: { name: id } });
      await arrival;
      await act();
      reply.open(YES);
    };

    await whileAsked('cancelled', async () => {
      await agent.send({ method: 'notifications/cancelled', params: { requestId: 'cancelled' } });
      await agent.request('ping');
    });
    await expect
      .poll(() => firewall.records('--tool', 'cancelled'))
      .toMatchObject([{ outcome: 'cancelled', reasons: ['decision-withdrawn', 'default-allow'] }]);
    expect((await control(firewall, 'GET /status')).body.decisions[0].problem).toBeUndefined();

    await whileAsked('denied', () => reconfigure({ policy: { default: 'deny' } }));
    expect(said(await agent.answerTo('denied'))).toContain('the default is deny');

    await reconfigure({});
    await whileAsked('stopped', () => firewall.stop());
    expect(said(await agent.answerTo('stopped'))).toContain('It has not run.');
    expect(server.all('tools/call')).toEqual([]);
  });

  it('only leaves its objections in the record when it is simulated', async () => {
    const { service, agent, firewall } = await openScene({ mode: 'simulated' });
    for (const reply of [YES, NO, {}]) {
      service.decide = () => reply;
      expect(said(await agent.call('echo'))).toBe('ran echo');
    }
    const simulated = { decision: 'deny', rules: ['decisions.central'] };
    expect(await firewall.records('--tool', 'echo')).toMatchObject([
      { decision: 'allow', simulated: { ...simulated, reasons: ['decision-unavailable'] } },
      {
        decision: 'allow',
        simulated: { ...simulated, reasons: ['denied-by-service'] },
        detail: 'The simulated decision service "central" said no.',
      },
      { decision: 'allow', reasons: ['default-allow'], simulated: null },
    ]);
  });

  it('is trusted by its own authority alone, whatever the environment says', async () => {
    need('openssl');
    const [ours, another] = [new Authority(), new Authority('Another')];
    const env = { NODE_EXTRA_CA_CERTS: another.certFile, NODE_TLS_REJECT_UNAUTHORIZED: '0' };
    const { service, agent, reconfigure } = await openScene({}, { env });
    const callThrough = async (authority: Authority, tls?: object) => {
      const url = `https://127.0.0.1:${await withTls(service.port, authority.server())}`;
      await reconfigure({ decisions: [entryFor(url, { tls })] });
      return said(await agent.call('echo'));
    };
    expect(await callThrough(ours, { ca: ours.certFile })).toBe('ran echo');
    expect(await callThrough(another)).toBe('ran echo');
    expect(await callThrough(another, { ca: ours.certFile })).toContain(
      'Only the CA certificate in',
    );
    expect(await callThrough(ours)).toContain('gave no decision');
  });
});

it("asks a managed service under the administrator's name for the server, beside a user's namesake", async () => {
  const [managed, own] = [await startStandIn(() => NO), await startStandIn()];
  const server = await startServer('http');
  const firewall = createFirewall({
    identity: IDENTITY,
    servers: { renamed: server.config },
    policy: { default: 'allow' },
    decisions: [entryFor(own.url, { cache_seconds: 300 })],
  });
  const file = (firewall.env.MCP_FIREWALL_MANAGED = join(firewall.directory, 'managed.yaml'));
  const decisions = [entryFor(managed.url, { cache_seconds: 300 })];
  writeFileSync(
    file,
    stringify({ version: 1, identity: IDENTITY, servers: { tracker: server.config }, decisions }),
  );
  await firewall.start();
  const agent = await connectAgent(firewall, 'stdio', 'renamed');

  expect(said(await agent.call('echo'))).toContain('said no');
  expect(said(await agent.call('echo'))).toContain('said no');
  expect(managed.asked.map(({ body }) => body.resource.properties.server)).toEqual(['tracker']);
  expect(own.asked).toHaveLength(1);
});
