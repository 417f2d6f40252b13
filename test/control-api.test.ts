import { appendFileSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { CONTROL_ROUTES } from '../src/control/api.js';
import { ControlClient } from '../src/control/client.js';
import { control } from './support/control.js';
import { startFirewall } from './support/firewall.js';
import { guardServer, openRoute } from './support/route.js';
import { toolsNamed } from './support/scripted-server.js';

describe('the control API on the port', () => {
  it('turns away an agent token, a page of another origin and a used link', async () => {
    const firewall = await startFirewall({});
    expect(
      (await control(firewall, 'GET /approvals', undefined, await firewall.addAgent('a'))).status,
    ).toBe(401);
    expect(
      (await control(firewall, 'GET /approvals', undefined, firewall.address.agentKey)).status,
    ).toBe(401);

    const link = (await firewall.cli(['ui', '--no-browser'])).stdout.trim();
    const code = new URLSearchParams(new URL(link).hash.slice(1)).get('code');
    const { key } = (await control(firewall, 'POST /session', { code }, '')).body;
    expect((await control(firewall, 'GET /approvals', undefined, key)).status).toBe(200);
    expect((await control(firewall, 'POST /session', { code }, '')).status).toBe(401);

    const foreign = await fetch(new URL('/api/approvals', link), {
      headers: { authorization: `Bearer ${key}`, origin: 'http://127.0.0.1:1' },
    });
    expect(foreign.status).toBe(403);
    expect(foreign.headers.get('content-security-policy')).toContain("default-src 'none'");
    const asAgent = await fetch(firewall.url(), { headers: { authorization: `Bearer ${key}` } });
    expect(asAgent.status).toBe(401);
  });

  it('serves every route of the contract', async () => {
    const firewall = await startFirewall({});
    const unknown = (await control(firewall, 'GET /no-such-route')).body;
    expect(unknown.error).toContain('does not know this operation');
    for (const route of Object.keys(CONTROL_ROUTES).filter((each) => each !== 'POST /stop')) {
      expect((await control(firewall, route.replaceAll(':', ''))).body, route).not.toEqual(unknown);
    }
  });

  it('switches a tool in the config, and says when a stronger rule overrides that', async () => {
    const { agent, firewall } = await openRoute({
      script: { 'tools/list': () => toolsNamed('read', 'drop/table') },
      config: { policy: { default: 'allow', deny: { and: [{ mcp_tool: 'drop/table' }] } } },
    });
    appendFileSync(firewall.home.configFile, '# Mine.\n');
    await control(firewall, 'PUT /servers/up/tools/read', { setting: 'ask' });
    await control(firewall, 'PUT /servers/up/tools/read', { setting: 'deny' });
    await control(firewall, 'PUT /servers/up/tools/drop%2Ftable', { setting: 'allow' });

    expect((await control(firewall, 'GET /servers/up/tools')).body).toMatchObject([
      { name: 'read', setting: 'deny', decision: 'deny', rules: ['servers.up.tools.read'] },
      { name: 'drop/table', setting: 'allow', decision: 'deny', rules: ['policy.deny'] },
    ]);
    expect(await agent.toolNames()).toEqual([]);
    expect((await control(firewall, 'GET /servers/gone/tools')).status).toBe(404);
    expect((await control(firewall, 'PUT /servers/gone/tools/a', { setting: 'ask' })).status).toBe(
      404,
    );
    expect(
      (await control(firewall, 'POST /servers', { name: 'a', entry: { url: 'no' } })).status,
    ).toBe(422);
    expect((await control(firewall, 'POST /agents', { name: 'a b' })).status).toBe(422);
    await control(firewall, 'PUT /servers/up/tools/read', { setting: null });
    expect(await agent.toolNames()).toEqual(['read']);
    expect(readFileSync(firewall.home.configFile, 'utf8')).toContain('# Mine.');
  });

  it('saves a config only if it is valid and the file has not changed meanwhile', async () => {
    const { firewall } = await guardServer();
    const { text, digest } = (await control(firewall, 'GET /config')).body;
    const broken = `${text}prot: 1\n`;
    expect((await control(firewall, 'POST /config/check', { text: broken })).body).toMatchObject([
      { severity: 'error', line: broken.split('\n').length - 1 },
    ]);
    expect((await control(firewall, 'PUT /config', { text: broken, digest })).status).toBe(422);

    const rule = { decision: 'deny', server: 'up', method: 'tools/call', tool: 'a: "b"' };
    const once = (await control(firewall, 'POST /config/rule', { text, ...rule })).body;
    const twice = (await control(firewall, 'POST /config/rule', { ...once, ...rule })).body;
    expect((await control(firewall, 'PUT /config', { ...twice, digest })).status).toBe(200);
    expect((await firewall.cli(['call', 'up', rule.tool])).stderr).toMatch(
      /"deny-up-a-b-", "deny-up-a-b--2"/,
    );

    expect((await control(firewall, 'PUT /config', { text, digest })).status).toBe(409);
    expect(readFileSync(firewall.home.configFile, 'utf8')).toBe(twice.text);
  });

  it('answers 404 for a version of the rules, or a sign-in, that there is not', async () => {
    const { firewall } = await guardServer();
    const missing = {
      'GET /policy-versions/zz': 'No version of the rules starts with "zz"',
      'GET /servers/up/login': 'No sign-in is under way.',
      'GET /identity/login': 'No sign-in is under way.',
    };
    for (const [route, words] of Object.entries(missing)) {
      expect(await control(firewall, route)).toEqual({
        status: 404,
        body: { error: expect.stringContaining(words) },
      });
    }
  });

  it('answers 422 for a sign-in or a secret that cannot be as it was asked for', async () => {
    const { firewall } = await guardServer();
    const mistakes = {
      'POST /servers/nowhere/login': 'is not in the config',
      'POST /identity/login': 'has no "identity.provider"',
      'DELETE /secrets/a%20b': "A secret's name has",
    };
    for (const [route, words] of Object.entries(mistakes)) {
      expect(await control(firewall, route)).toEqual({
        status: 422,
        body: { error: expect.stringContaining(words) },
      });
    }
  });

  it('tells a watcher what has changed, also by another process, and lets go when it stops', async () => {
    const firewall = await startFirewall({});
    const topics: string[] = [];
    const watching = new ControlClient(firewall.home).watch((topic) => topics.push(topic));
    await expect.poll(() => topics).toContain('status');
    await firewall.addAgent('new');
    await expect.poll(() => topics).toEqual(expect.arrayContaining(['agents', 'records']));
    await firewall.stop();
    await watching;
  });
});

describe('a command that uses the control API', () => {
  it('refuses a name that would lead to another route', async () => {
    const firewall = await startFirewall({});
    const commands = [
      ['secrets', 'remove', '..'],
      ['approvals', 'deny', ''],
      ['logout', '.'],
    ];
    for (const words of commands) {
      const { stderr } = await firewall.cli(words);
      expect(stderr).toContain(`"${words.at(-1)}" cannot be used as a name or an id.`);
    }
  });
});
