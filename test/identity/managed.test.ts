/** A provider that an administrator names cannot be replaced by the user. */
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { ControlClient } from '../../src/control/client.js';
import { ANY_PORT, whoami as call } from '../oauth/scene.js';
import { Authority } from '../support/certificates.js';
import { createFirewall, startFirewall } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { connectAgent } from '../support/raw-agent.js';
import { startServer } from '../support/scripted-server.js';
import { CompanyProvider } from './company-provider.js';
import { PASSPHRASE, settingsFor } from './office.js';

it("signs in at the administrator's provider, and not at the user's own", async () => {
  const [company, own] = [await CompanyProvider.start(), await CompanyProvider.start()];
  const config = {
    keychain: 'file',
    identity: { provider: settingsFor(own) },
    servers: { up: (await startServer('http')).config },
    policy: { default: 'allow' },
  };
  const firewall = createFirewall(config, { env: PASSPHRASE });
  const file = (firewall.env.MCP_FIREWALL_MANAGED = join(firewall.directory, 'managed.yaml'));
  writeFileSync(file, stringify({ version: 1, identity: { provider: settingsFor(company) } }));
  await firewall.start();
  const agent = await connectAgent(firewall, 'stdio', 'up');
  expect(await call(agent)).toContain(`Nobody is signed in at ${company.issuer}`);

  const { url = '' } = await new ControlClient(firewall.home).startIdentityLogin();
  await company.visit(url);
  await firewall.writeConfig({ ...config, identity: { email: 'root@example.com' } });
  expect(await call(agent)).toBe('ran whoami');
  expect((await firewall.records('--tool', 'whoami'))[0]?.person).toMatchObject({ user: 'ada' });
  expect(own.paths).toEqual([]);
});

it('trusts no CA certificate of the environment for a provider whose own is given', async () => {
  const [company, added] = [new Authority('Company'), new Authority('Added')];
  const impostor = createServer(added.server(), (_, response) => response.writeHead(404).end());
  const issuer = `https://127.0.0.1:${(await listen(impostor)).port}`;
  const configWith = (tls?: object) => ({
    keychain: 'file',
    identity: { provider: { issuer, client_id: 'any', redirect_uri: ANY_PORT, tls } },
  });
  const env = { ...PASSPHRASE, NODE_EXTRA_CA_CERTS: added.certFile };
  const firewall = await startFirewall(configWith(), { env });
  const control = new ControlClient(firewall.home);
  await expect(control.startIdentityLogin()).rejects.toThrow('answered HTTP 404');

  await firewall.writeConfig(configWith({ ca: company.certFile }));
  await expect(control.startIdentityLogin()).rejects.toThrow(/could not be reached.*certificate/);
});
