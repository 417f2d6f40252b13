import { cpSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { createFirewall, isAlive } from './support/firewall.js';
import { initializeParams, openAgent } from './support/raw-agent.js';
import { guardServer, openRoute, PAIRINGS } from './support/route.js';
import { greeting, textResult, type ScriptedServer } from './support/scripted-server.js';

const BASE = 'https://example.com/profiles/base';
const EXTRA = 'https://example.com/profiles/extra';
const WELL_KNOWN = '/.well-known/mcp-supported-profiles';
const config = { profiles: { required: [BASE] } };
const compliant = { initialize: greeting({ profiles: [BASE] }) };

function publish(server: ScriptedServer, path: string, status: number, document: unknown) {
  server.intercept = ({ url }, response) =>
    url === path && response.writeHead(status).end(JSON.stringify(document));
}

describe.each(PAIRINGS)('a $to server that omits a required profile ($from agent)', (pairing) => {
  it('receives nothing after the handshake, though the agent does not wait for it', async () => {
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    const { firewall, server } = await guardServer({
      to: pairing.to,
      config,
      script: {
        initialize: async (request, exchange) => {
          exchange.send({ method: 'notifications/message', params: { data: 'too early' } });
          exchange.send({ id: 'early', method: 'roots/list' });
          await released;
          return greeting({ profiles: [EXTRA] })(request, exchange);
        },
      },
    });
    const agent = await openAgent(firewall, pairing.from, 'up');

    await agent.send({ id: 1, method: 'initialize', params: initializeParams() });
    await agent.send({ method: 'notifications/initialized' });
    await agent.send({ method: 'tools/call', params: { name: 'echo' } });
    await agent.send({ id: 2, method: 'tools/call', params: { name: 'echo' } });
    await agent.send({ id: 3, method: 'tools/list' });
    await server.waitFor('initialize');
    release();

    const refusal = new RegExp(`Server \\\\"up\\\\" lacks the required profile ${BASE}`);
    for (const id of [1, 2, 3]) {
      expect((await agent.answerTo(id)).text).toMatch(refusal);
    }
    expect((await agent.call('echo')).text).not.toContain('ran echo');
    await expect.poll(() => server.processes.some(({ pid }) => isAlive(pid))).toBe(false);
    await firewall.stop();

    expect(server.messages).toMatchObject([{ method: 'initialize' }]);
    expect(server.httpRequests.filter(({ url }) => url === '/mcp').length).toBeLessThan(2);
    expect(agent.methods).toEqual([]);
    expect(await firewall.records('--server', 'up', '--decision', 'allow')).toEqual([]);
    expect(await firewall.records('--server', 'up')).toContainEqual(
      expect.objectContaining({ kind: 'handshake', reasons: ['profile-missing'] }),
    );
  });
});

describe('profiles', () => {
  it("are added to the agent's own, and recorded with the handshake and each call", async () => {
    const entry = { profiles: { preferred: [EXTRA] } };
    const { firewall, server } = await guardServer({ config, entry, script: compliant });
    const agent = await openAgent(firewall, 'stdio', 'up');
    const { result } = await agent.initialize({ requestedProfiles: ['urn:own'] });
    await agent.call('echo');

    expect(server.messages[0].params.requestedProfiles).toEqual([BASE, 'urn:own', EXTRA]);
    expect(result.profiles).toEqual([BASE]);
    const profiles = [{ url: BASE, source: 'negotiated' }];
    expect(await firewall.records('--server', 'up')).toMatchObject([
      { kind: 'call', profiles },
      { kind: 'handshake', profiles },
    ]);
  });

  it('may be attested for a server that knows nothing of them, and the log says so', async () => {
    const { agent, firewall } = await openRoute({
      config,
      entry: { profiles: { attested: [BASE] } },
    });
    await agent.call('echo');
    expect(await firewall.records('--tool', 'echo')).toMatchObject([
      { decision: 'allow', profiles: [{ url: BASE, source: 'attested' }] },
    ]);
  });

  it('are checked again when the required set changes', async () => {
    const { agent, server, reconfigure } = await openRoute({ config, script: compliant });
    await reconfigure({ profiles: { required: [BASE, EXTRA] } });
    expect((await agent.call('echo')).result.content[0].text).toContain(`profile ${EXTRA}`);
    expect(server.all('tools/call')).toEqual([]);

    await reconfigure({});
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
  });

  it('are checked again on a reconnect', async () => {
    const { agent, server } = await openRoute({ to: 'http', config, script: compliant });
    await agent.request('ping');
    server.sessions.clear();
    server.script.initialize = greeting();

    expect((await agent.call('echo')).result.content[0].text).toContain(`profile ${BASE}`);
    expect(server.all('tools/call')).toEqual([]);
  });
});

describe("an HTTP server's well-known document", () => {
  async function attempt(path: string, status: number, document: unknown) {
    const { firewall, server } = await guardServer({ to: 'http', config, script: compliant });
    publish(server, path, status, document);
    return { server, answer: await (await openAgent(firewall, 'stdio', 'up')).initialize() };
  }

  it.each([`${WELL_KNOWN}/mcp`, WELL_KNOWN])(
    'at %s ends the attempt if it lacks one',
    async (path) => {
      const document = [{ profileURL: EXTRA, minMcpVersion: '2025-03-26' }];
      const { server, answer } = await attempt(path, 200, document);
      expect(answer.error.message).toContain('well-known document does not list it');
      expect(server.messages).toEqual([]);
    },
  );

  it('sets the oldest revision that may be agreed', async () => {
    const document = [{ profileURL: BASE, minMcpVersion: '2026-01-01' }];
    const { answer } = await attempt(WELL_KNOWN, 200, document);
    expect(answer.error.message).toContain('needs MCP 2026-01-01 or later');
  });

  it('lets a server through that it and the handshake agree on', async () => {
    const document = [{ profileURL: BASE, minMcpVersion: '2025-11-25' }];
    expect((await attempt(WELL_KNOWN, 200, document)).answer.result.profiles).toEqual([BASE]);
  });

  it.each([
    [503, []],
    [200, [{ profileURL: BASE }]],
  ])('refuses the server when it is in doubt (%i %j)', async (status, document) => {
    const { answer } = await attempt(WELL_KNOWN, status, document);
    expect(answer.error.message).toContain('could not be read');
  });
});

describe('the example', () => {
  it('serves under the profile it has, and is refused under the one it lacks', async () => {
    const firewall = createFirewall();
    cpSync(new URL('../examples/profiles', import.meta.url), firewall.home.directory, {
      recursive: true,
    });
    expect((await firewall.cli(['call', 'example', 'hello'])).stdout).toContain('Hello, under');
    expect((await firewall.cli(['call', 'strict', 'hello'])).stderr).toContain('high-security');
  });
});
