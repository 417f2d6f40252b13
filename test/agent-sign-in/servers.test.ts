import { expect, test } from 'vitest';
import { shareDaemon } from '../oauth/scene.js';
import type { Json } from '../support/transcript.js';
import { Applicant, originOf, visit } from './agent.js';

const setScene = shareDaemon();

async function arrange() {
  const scene = await setScene();
  const { firewall, name } = scene;
  await scene.configure({ oauth: {} }, { local: { command: 'never-run' } });
  const applicant = await Applicant.register(firewall);
  const { access_token } = await applicant.signIn({ resource: firewall.url(name) });
  const ask = async (method: string, path: string, token = access_token) => {
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(`${originOf(firewall)}/agent${path}`, { method, headers });
    return { status: response.status, body: (await response.json()) as Json };
  };
  return { scene, firewall, name, ask };
}

test('an agent lists its own servers, and its link signs a person in and brings them back', async () => {
  const { scene, firewall, name, ask } = await arrange();
  const entry = { name, url: firewall.url(name), connected: false };
  expect((await ask('GET', '/servers')).body).toEqual({ servers: [entry] });
  expect((await ask('GET', '/servers', scene.agentToken)).body.servers).toEqual([
    entry,
    { name: 'local', url: firewall.url('local'), connected: true },
  ]);

  const home = 'http://127.0.0.1:1/done?tab=2';
  const { body } = await ask(
    'POST',
    `/servers/${name}/connect?redirect_url=${encodeURIComponent(home)}`,
  );
  const arrival = await fetch(body.url);
  expect(await arrival.text()).toContain('You are signed in');
  expect(arrival.headers.get('refresh')).toBe(`0; url=${home}`);

  expect((await ask('GET', '/servers')).body).toEqual({ servers: [{ ...entry, connected: true }] });
  expect(await (await visit(body.url)).text()).toContain('has been used');
  expect((await ask('POST', `/servers/${name}/connect`)).status).toBe(409);
  expect(await firewall.records()).toContainEqual(
    expect.objectContaining({ method: 'agents/connect', agent: 'test-agent', server: name }),
  );
});

test("a link is for the agent's own servers, leads to its own site, and ends with it", async () => {
  const { scene, firewall, name, ask } = await arrange();
  const connect = `/servers/${name}/connect`;
  expect((await ask('GET', '/servers', 'unknown')).status).toBe(401);
  expect((await ask('POST', '/servers/local/connect')).status).toBe(404);
  for (const url of ['https://example.com/', 'http://127.0.0.1:2/', '//example.com', '']) {
    expect((await ask('POST', `${connect}?redirect_url=${url}`)).status).toBe(400);
  }
  const handMade = await ask(
    'POST',
    `${connect}?redirect_url=http://127.0.0.1:1/`,
    scene.agentToken,
  );
  expect(handMade.status).toBe(400);

  const { body } = await ask('POST', connect);
  await firewall.cli(['agents', 'revoke', 'test-agent']);
  expect((await visit(body.url)).status).toBe(400);
});
