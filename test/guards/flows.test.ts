import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { control, inboxOf } from '../support/control.js';
import { parseJsonLines, startFirewall } from '../support/firewall.js';
import { connectAgent, type ShimAgent } from '../support/raw-agent.js';
import { startServer } from '../support/scripted-server.js';
import { textOf } from '../support/stateless.js';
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
    expect(await leak).toContain('denied by the person');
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
