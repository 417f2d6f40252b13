import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { control, inboxOf } from '../support/control.js';
import { makeKeyPair } from '../support/keys.js';
import { openRoute } from '../support/route.js';
import { textResult, type Script } from '../support/scripted-server.js';
import { agentOf, ERAS, guard, serverOf, TASKS, textOf } from '../support/stateless.js';

// In parts, so that scanners of repositories leave these files alone.
const BODY = 'q7Zr'.repeat(9);
const TOKEN = `ghp_${BODY}`;
const SIGNED = ['eyJhbGciOiJIUzI1NiJ9', 'eyJzdGVwIjoyMDAwfQ', BODY].join('.');
const LEAKING: Script = { 'tools/call': () => textResult(`TOKEN=${TOKEN} # for CI`) };

describe('a secret in arguments', () => {
  it('asks by default, and leaves only after a yes', async () => {
    const { agent, server, firewall } = await openRoute();
    const send = async (answer: object) => {
      const reply = agent.call('echo', { issue: { lines: [`Use ${TOKEN}.`] } });
      const [approval] = await inboxOf(firewall);
      expect(approval!.findings).toMatchObject([{ text: 'The arguments hold a GitHub token.' }]);
      expect(JSON.stringify(approval)).toContain('Use [secret].');
      expect((await firewall.cli(['approvals', 'list'])).stdout).not.toContain(BODY);
      await control(firewall, `POST /approvals/${approval!.id}`, answer);
      return textOf(await reply);
    };

    expect(await send({ decision: 'deny' })).toContain('denied by the user');
    expect(server.all('tools/call')).toEqual([]);
    expect(await send({ decision: 'allow', scope: 'once' })).toBe('ran echo');
    expect(server.all('tools/call')[0].text).toContain(TOKEN);
  });

  it('follows the mode, and is in no record, index or export in any of them', async () => {
    const { agent, firewall, reconfigure } = await openRoute();
    const outcomes = [];
    for (const secrets of ['deny', 'log', 'off']) {
      await reconfigure({ guards: { secrets } });
      const said = textOf(await agent.call('echo', { [TOKEN]: `needle ${TOKEN}` }));
      const [{ reasons }] = (await firewall.records('needle')) as [{ reasons: string[] }];
      outcomes.push([said, reasons.includes('secret-in-arguments')]);
    }
    expect(outcomes).toEqual([
      [expect.stringMatching(/guards\.secrets\. The arguments hold a GitHub token\.$/), true],
      ['ran echo', true],
      ['ran echo', false],
    ]);

    expect(await firewall.records(BODY)).toEqual([]);
    for (const format of ['csv', 'jsonl', 'html', 'pomerium']) {
      const { stdout } = await firewall.cli(['export', '--format', format]);
      expect(stdout).toContain('echo');
      expect(stdout).not.toContain(BODY);
    }
    const folder = firewall.env.MCP_FIREWALL_HOME!;
    const stored = readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ name }) => readFileSync(join(folder, name), 'latin1'))
      .join();
    expect(stored.includes('needle')).toBe(true);
    expect(new RegExp(BODY, 'i').test(stored + firewall.output())).toBe(false);
  });

  it('may be a value that the firewall holds, or be spelt with escapes', async () => {
    const { agent, server } = await openRoute({
      to: 'http',
      entry: { headers: { 'X-Api-Key': '${KEY}' }, guards: { secrets: 'deny' } },
      env: { KEY: 'plain words/42' },
    });
    expect(textOf(await agent.call('echo', { url: '?q=plain+words%2F42' }))).toContain(
      'a credential of a server',
    );

    const params = `{"name":"echo","arguments":{"text":"\\u0067hp_${BODY}"}}`;
    await agent.send(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":${params}}`);
    expect(textOf(await agent.answerTo(1))).toContain('a GitHub token');
    expect(server.all('tools/call')).toEqual([]);
  });
});

describe('a private key as a list of lines', () => {
  const { privateKey } = makeKeyPair('ec', { namedCurve: 'P-256' });
  const lines = String(privateKey.export({ type: 'pkcs8', format: 'pem' })).split('\n');
  const leftIn = (value: unknown) =>
    lines.slice(1, -2).filter((line) => JSON.stringify(value).includes(line));

  it('asks, and is in neither the approval nor the record', async () => {
    const { agent, firewall } = await openRoute();
    const reply = agent.call('echo', { lines });
    const [approval] = await inboxOf(firewall);
    await control(firewall, `POST /approvals/${approval!.id}`, { decision: 'deny' });
    await reply;

    expect(approval!.findings).toMatchObject([{ text: 'The arguments hold a private key.' }]);
    expect(leftIn([approval, await firewall.records()])).toEqual([]);
  });

  it('is masked in a result and in an error', async () => {
    const content = lines.map((text, index) => ({ type: 'text', text: `${index}→${text}` }));
    const { agent, reconfigure } = await openRoute({
      script: { 'tools/call': ({ params }) => ({ content, ...params.arguments }) },
    });
    const failed = await agent.call('echo', { isError: true });
    await reconfigure({ guards: { secrets: 'redact' } });

    for (const { result } of [failed, await agent.call('echo')]) {
      expect(result.content[1].text).toBe('1→[secret]');
      expect(leftIn(result)).toEqual([]);
    }
  });
});

describe('a password in a connection string', () => {
  it('reaches the server without asking, and is in no record, index or export', async () => {
    const { agent, server, firewall } = await openRoute();
    const args = { url: 'postgres://app:tr0ub4dor@db/shop', ado: 'Server=db;Password=tr0ub4dor' };

    expect(textOf(await agent.call('echo', args))).toBe('ran echo');
    expect(server.all('tools/call')[0].text).toContain(JSON.stringify(args));
    expect(await firewall.records('shop')).toMatchObject([
      { arguments: { url: 'postgres://app:[secret]@db/shop', ado: 'Server=db;Password=[secret]' } },
    ]);
    expect(await firewall.records('tr0ub4dor')).toEqual([]);
    expect((await firewall.cli(['export', '--format', 'jsonl'])).stdout).not.toContain('tr0ub4dor');
  });
});

describe('a secret in a result', () => {
  it('is logged by default, and masked, withheld or ignored by the mode', async () => {
    const { agent, firewall, reconfigure } = await openRoute({ script: LEAKING });
    const read = async (results?: string) => {
      await reconfigure({ guards: { secrets: { results } } });
      return textOf(await agent.call('echo'));
    };

    expect(await read()).toContain(TOKEN);
    expect(await read('redact')).toBe('TOKEN=[secret] # for CI');
    expect(await read('deny')).toMatch(/ran, and its result was withheld by guards\.secrets/);
    expect(await read('off')).toContain(TOKEN);
    const records = await firewall.records();
    expect(records.filter(({ kind }) => kind === 'guard')).toMatchObject([
      { decision: 'deny' },
      { decision: 'allow', detail: expect.stringContaining('masked') },
      { decision: 'allow', tool: 'echo', reasons: ['secret-in-result'] },
    ]);
    expect(JSON.stringify(records)).not.toContain(BODY);
  });

  it.each(ERAS)('is masked when a task of the %s era delivers it', async (era) => {
    const result = textResult(TOKEN);
    const task = { taskId: 't', status: 'working' };
    const up = await serverOf(era, 'stdio', {
      'tools/call': () => (era === 'old' ? { task } : { resultType: 'task', ...task }),
      'tasks/result': () => result,
      'tasks/get': () => ({ ...task, status: 'completed', result }),
    });
    const { firewall } = await guard({ up }, { guards: { secrets: 'redact' } });
    const agent = await agentOf(era, firewall, 'up', {
      capabilities: { extensions: { [TASKS]: {} } },
    });
    await agent.request('tools/call', { name: 'echo', ...(era === 'old' && { task: {} }) });

    const { text } = await agent.request(era === 'old' ? 'tasks/result' : 'tasks/get', {
      taskId: 't',
    });
    expect(text).toContain('"text":"[secret]"');
  });
});

describe('ordinary work', () => {
  it("passes untouched, with its hashes, ids and a server's signed state", async () => {
    const args = {
      commit: '9f86d081884c7d659a2feaa0c55ad015a3bf4f1b',
      id: '123e4567-e89b-12d3-a456-426614174000',
      code: 'const token = process.env.GITHUB_TOKEN; // starts with ghp_ or sk-',
      pem: 'A key starts with -----BEGIN PRIVATE KEY----- on a line of its own.',
    };
    const up = await serverOf('new', 'stdio', {
      'tools/call': ({ params }) =>
        params.requestState === SIGNED
          ? textResult(JSON.stringify(params.arguments))
          : { resultType: 'input_required', requestState: SIGNED },
    });
    const { firewall } = await guard({ up }, { guards: { secrets: 'redact' } });
    const agent = await agentOf('new', firewall, 'up');

    const { requestState } = (await agent.call('echo', args)).result;
    expect(requestState).toBe(SIGNED);
    const answer = await agent.request('tools/call', {
      name: 'echo',
      arguments: args,
      requestState,
    });
    expect(JSON.parse(textOf(answer))).toEqual(args);
    const records = await firewall.records();
    expect(records[0]!.arguments).toEqual(args);
    expect(JSON.stringify(records)).not.toContain('secret-in');
  });
});
