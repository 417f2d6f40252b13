/** The example of support cases, through the daemon and the commands. */
import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parseJsonLines } from './support/firewall.js';
import { connectAgent } from './support/raw-agent.js';
import { prepareSupportCases } from './support/support-cases.js';

const LIST_CHANGED = 'notifications/tools/list_changed';

async function start() {
  const scene = await prepareSupportCases();
  await scene.firewall.start();
  const agent = await connectAgent(scene.firewall, 'stdio', 'crm');
  const call = async (tool: string, values: object = {}) =>
    JSON.stringify((await agent.call(tool, values)).result);
  const listed = async () => JSON.stringify((await agent.request('tools/list')).result);
  const edit = (name: string, from: string, to: string) => {
    const file = join(scene.exports, name);
    writeFileSync(`${file}.new`, readFileSync(file, 'utf8').replace(from, to));
    renameSync(`${file}.new`, file);
  };
  return { ...scene, agent, call, listed, edit };
}

it('allows a call only while a case is open, and follows the exports', async () => {
  const { firewall, agent, call, listed, edit } = await start();
  const read = (customer: string) => call('read_customer', { customer });
  expect(await read('c-100')).toContain('ran read_customer');
  expect(await read('c-200')).toContain('no rule allows it');
  expect(await read('c-999')).toContain('The directory has no Customer for the asset.');
  expect(await listed()).toContain('search_articles');

  const earlier = agent.all(LIST_CHANGED).length;
  edit('members.csv', 'u-1,second-line', 'u-1,sales');
  await expect.poll(listed).not.toContain('search_articles');
  expect(agent.all(LIST_CHANGED).length).toBeGreaterThan(earlier);
  expect(await listed()).toContain('read_customer');

  const [first] = (await firewall.records('--decision', 'allow', '--tool', 'read_customer')).slice(
    -1,
  );
  expect(first).toMatchObject({ rules: ['own-cases'], reasons: ['directory-ok', 'mcp-tool-ok'] });
  const replay = () => firewall.cli(['policy', 'replay', firewall.home.configFile]);
  expect((await replay()).stdout).toContain('no change');

  edit('cases.json', '"c-100", "open": true', '"c-100", "open": false');
  expect((await replay()).stdout).toMatch(/allow -> deny.*the directory has changed since/);
  await expect.poll(() => read('c-100')).toContain('no rule allows it');
});

it('refuses while an export is missing, says why everywhere, and recovers', async () => {
  const { firewall, config, exports, call, listed } = await start();
  // Now only the deny rule stands in the way.
  await firewall.writeConfig({ ...config, policy: { ...config.policy, default: 'allow' } });
  const send = () => call('export_customers', { customers: ['c-100'] });
  expect(await send()).toContain('ran export_customers');
  expect((await firewall.cli(['status'])).stdout).toContain('has 14 entities and 12 relationships');

  const file = join(exports, 'customers.csv');
  cpSync(file, `${file}.kept`);
  rmSync(file);
  const problem = 'customers.csv: There is no such file.';
  await expect.poll(send).toMatch(/no-regulated-exports.*customers\.csv: There is no such file\./);
  expect(await listed()).toContain('export_customers');

  const explain = ['policy', 'explain', 'crm', 'read_customer', '{"customer":"c-100"}'];
  expect((await firewall.cli(['status'])).stdout).toContain(problem);
  expect((await firewall.cli(explain)).stdout).toContain(problem);
  expect((await firewall.cli(['policy', 'check', '--offline'])).stderr).toContain(problem);
  expect(parseJsonLines((await firewall.cli(['doctor', '--json'])).stdout)).toContainEqual(
    expect.objectContaining({ check: 'directory', status: 'failure' }),
  );

  renameSync(`${file}.kept`, file);
  await expect.poll(send).toContain('ran export_customers');
});

it('warns of an attribute that no entity has, and runs no table without its directory', async () => {
  const { firewall, exports } = await prepareSupportCases();
  writeFileSync(join(exports, 'customers.csv'), 'id,Regulated\nc-100,false\n');
  expect((await firewall.cli(['policy', 'check', '--offline'])).stderr).toContain(
    'The snippet regulated@1 reads "regulated", which no Customer has.',
  );

  rmSync(join(exports, 'users.csv'));
  writeFileSync(join(firewall.directory, 'table.yaml'), 'cases: [{ tool: x, expect: deny }]');
  const { code, stderr } = await firewall.cli(['policy', 'test', 'table.yaml']);
  expect([code, stderr]).toEqual([1, expect.stringContaining('users.csv: There is no such file.')]);
});
