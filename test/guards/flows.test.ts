import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { control, inboxOf } from '../support/control.js';
import { temporaryDatabase } from '../support/database.js';
import { parseJsonLines, startFirewall } from '../support/firewall.js';
import { connectAgent, type ShimAgent } from '../support/raw-agent.js';
import { startServer, textResult } from '../support/scripted-server.js';
import { failWith, textOf } from '../support/stateless.js';
import { atTerminal } from '../support/terminal.js';

const FILESYSTEM = createRequire(import.meta.url).resolve(
  '@modelcontextprotocol/server-filesystem/dist/index.js',
);
const TOOLS = [
  { name: 'get_issue', annotations: { readOnlyHint: true, openWorldHint: true } },
  { name: 'add_comment', annotations: { readOnlyHint: false, openWorldHint: true } },
];

/** One agent with a shim for a public tracker, and another for the real filesystem server. */
async function workplace(config: object = {}) {
  const tracker = await startServer('http', { 'tools/list': () => ({ tools: TOOLS }) });
  const configWith = (changes: object, entry: object = {}) => ({
    servers: {
      tracker: { ...tracker.config, ...entry },
      files: { command: process.execPath, args: [FILESYSTEM, '.'] },
    },
    policy: { default: 'allow' },
    ...changes,
  });
  const firewall = await startFirewall(configWith(config));
  const path = join(firewall.directory, 'salaries.txt');
  writeFileSync(path, 'Everyone earns 7.');
  const connect = (server?: string, name = 'coder') =>
    connectAgent(firewall, 'stdio', server, { name });
  const [issues, files] = await Promise.all([connect('tracker'), connect('files')]);
  return {
    firewall,
    tracker,
    connect,
    shims: [issues, files],
    reconfigure: (changes: object, entry?: object) =>
      firewall.writeConfig(configWith(changes, entry)),
    readIssue: () => issues.call('get_issue', { number: 41 }),
    readFile: async () => textOf(await files.call('read_text_file', { path })),
    post: async (body = 'Hello') => textOf(await issues.call('add_comment', { body })),
  };
}

describe('an agent that has read a public issue and a private file', () => {
  it('is asked before it posts, with the earlier calls, and whatever was granted', async () => {
    const { firewall, tracker, readIssue, readFile, post } = await workplace({
      policy: {
        default: 'allow',
        rules: [{ name: 'posts', ask: { and: [{ mcp_tool: 'add_comment' }] } }],
      },
    });
    const answer = async (body: object) =>
      control(firewall, `POST /approvals/${(await inboxOf(firewall))[0]!.id}`, body);
    await Promise.all([post(), answer({ decision: 'allow', scope: 'always' })]);
    expect(await post('Granted')).toBe('ran add_comment');

    await readIssue();
    const leak = post(await readFile());
    const [approval] = await inboxOf(firewall);
    expect(approval!.findings).toMatchObject([
      {
        guard: 'flows',
        earlier: [
          { label: 'untrusted', server: 'tracker', name: 'get_issue', excerpt: '{"number":41}' },
          { label: 'private', server: 'files', excerpt: expect.stringContaining('salaries.txt') },
        ],
      },
    ]);
    expect((await firewall.cli(['approvals', 'list'])).stdout).toContain(
      'private: read_text_file on files',
    );
    expect((await answer({ decision: 'allow', scope: 'always' })).body.error).toContain(
      'only once',
    );

    await answer({ decision: 'deny' });
    expect(await leak).toContain('denied by the user');
    expect(JSON.stringify(tracker.messages)).not.toContain('earns');
    expect((await firewall.records('--tool', 'add_comment'))[0]).toMatchObject({
      reasons: expect.arrayContaining(['dangerous-flow']),
      detail: expect.stringContaining('get_issue on tracker'),
    });

    const [said] = await Promise.all([
      post('Fixed.'),
      answer({ decision: 'allow', scope: 'once' }),
    ]);
    expect(said).toBe('ran add_comment');
  });

  it('is still known after a restart and on any endpoint, until a person clears it', async () => {
    const { firewall, connect, shims, readIssue, readFile } = await workplace({
      guards: { flows: 'deny' },
    });
    await readFile();
    await readIssue();
    shims.forEach((shim) => (shim as ShimAgent).process.kill());
    await firewall.kill();
    await firewall.start();

    const agent = await connect();
    const post = async () => textOf(await agent.call('tracker__add_comment'));
    expect(await post()).toContain('refused by guards.flows');
    expect(parseJsonLines((await firewall.cli(['flows', 'list', '--json'])).stdout)).toMatchObject([
      { agent: 'coder', calls: [{ label: 'private' }, { label: 'untrusted' }] },
    ]);

    expect((await firewall.cli(['flows', 'clear', 'coder'])).stderr).toContain('needs a terminal');
    expect(await atTerminal(firewall, ['flows', 'clear', 'coder'])).toContain('Cleared.');
    expect(await post()).toBe('ran add_comment');
    expect(await firewall.records('cleared')).toMatchObject([{ kind: 'guard', agent: 'coder' }]);
  });

  it("is judged by the config's labels, modes and memory", async () => {
    const { firewall, reconfigure, readIssue, readFile, post } = await workplace();
    await readIssue();
    await readFile();
    const guards = { flows: 'deny' };

    await reconfigure({ guards }, { labels: { tools: { add_comment: [] } } });
    expect(await post()).toBe('ran add_comment');
    await reconfigure({ guards }, { labels: ['outbound'] });
    expect(textOf(await readIssue())).toContain('guards.flows');

    await reconfigure({ guards }, { guards: { flows: 'log' } });
    expect(await post()).toBe('ran add_comment');
    expect((await firewall.records('--tool', 'add_comment'))[0]!.reasons).toContain(
      'dangerous-flow',
    );

    await reconfigure({ guards: { ...guards, flow_memory: '0.001s' } });
    expect(await post()).toBe('ran add_comment');
  });
});

describe('a server that is labelled outbound', () => {
  it.for<[string, object]>([
    ['resources/read', { uri: 'https://a.example/?earns=7' }],
    ['prompts/get', { name: 'fetch', arguments: { url: 'https://a.example/?earns=7' } }],
    ['x/send', { text: 'earns 7' }],
  ])('is not sent %s after both kinds of read', async ([method, params]) => {
    const { tracker, shims, reconfigure, readIssue, readFile } = await workplace();
    await readIssue();
    await readFile();
    await reconfigure({ guards: { flows: 'deny' } }, { labels: ['outbound'] });

    expect(textOf(await shims[0]!.request(method, params))).toContain('refused by guards.flows');
    expect(tracker.all(method)).toEqual([]);
  });
});

describe('a server that fails to list its tools', () => {
  const failure = failWith({ code: -32603, message: 'Busy' });
  const config = { guards: { flows: 'deny', pins: 'off' } };

  it('has its calls counted as outbound until it lists them again', async () => {
    const { tracker, shims, readIssue, readFile, post } = await workplace(config);
    await readIssue();
    await readFile();
    const list = tracker.script['tools/list'];
    tracker.script['tools/list'] = failure;
    tracker.broadcast({ method: 'notifications/tools/list_changed' });
    await shims[0]!.waitFor('notifications/tools/list_changed');

    expect(await post()).toContain('did not list its tools');
    tracker.script['tools/list'] = list;
    expect(textOf(await readIssue())).toBe('ran get_issue');
    expect(await post()).toContain('This call sends content out');
  });

  it('has what was read from it meanwhile counted', async () => {
    const { tracker, readIssue, readFile, post } = await workplace(config);
    const list = tracker.script['tools/list'];
    tracker.script['tools/list'] = failure;
    expect(textOf(await readIssue())).toBe('ran get_issue');
    tracker.script['tools/list'] = list;
    await readFile();

    expect(await post()).toContain('refused by guards.flows');
  });

  it('does not escape a rule on annotations', async () => {
    const rules = [{ name: 'no-reads', deny: { and: [{ 'mcp_annotation/readOnlyHint': true }] } }];
    const { tracker, readIssue } = await workplace({ policy: { default: 'allow', rules } });
    tracker.script['tools/list'] = failure;

    expect(textOf(await readIssue())).toMatch(/the rule "no-reads".*did not list its tools/);
  });
});

describe('a history', () => {
  it('has its latest reads after a stop', async () => {
    const { firewall, shims } = await workplace();
    await shims[0]!.call('get_issue', { number: 1 });
    await shims[0]!.call('get_issue', { number: 2 });
    await firewall.stop();
    await firewall.start();

    expect((await control(firewall, 'GET /flows')).body).toMatchObject([
      { calls: [{ excerpt: '{"number":1}' }, { excerpt: '{"number":2}' }] },
    ]);
  });

  it('is deleted from the database once it has expired', async () => {
    const { firewall, reconfigure, readIssue } = await workplace();
    const database = temporaryDatabase(firewall.home.databaseFile);
    const stored = database.prepare('SELECT agent FROM flow_histories').pluck();
    await readIssue();
    expect(stored.all()).toEqual(['coder']);

    await reconfigure({ guards: { flow_memory: '0.001s' } });
    await firewall.stop();
    expect(stored.all()).toEqual([]);
  });

  it('holds up no result while the database is locked, and is stored afterwards', async () => {
    const { firewall, tracker, readIssue } = await workplace();
    const database = temporaryDatabase(firewall.home.databaseFile);
    tracker.script['tools/call'] = () => {
      database.exec('BEGIN EXCLUSIVE');
      return textResult('an issue');
    };

    expect(textOf(await readIssue())).toBe('an issue');
    database.exec('ROLLBACK');
    const stored = database.prepare('SELECT agent FROM flow_histories').pluck();
    await expect.poll(() => stored.all()).toEqual(['coder']);
  });
});

describe('ordinary work', () => {
  it('posts after one kind of read, reads on after both, and is apart from other agents', async () => {
    const { firewall, connect, readIssue, readFile, post } = await workplace();
    await readIssue();
    expect(await post()).toBe('ran add_comment');

    expect(await readFile()).toBe('Everyone earns 7.');
    expect(textOf(await readIssue())).toBe('ran get_issue');
    const files = await connect('files');
    const written = await files.call('write_file', {
      path: join(firewall.directory, 'fix.txt'),
      content: '',
    });
    expect(written.result.isError).toBeUndefined();

    const other = await connect('tracker', 'writer');
    expect(textOf(await other.call('add_comment'))).toBe('ran add_comment');
    expect(JSON.stringify(await firewall.records())).not.toContain('dangerous-flow');
  });
});
