/** The example `project-files.yaml` in front of the real filesystem server, whose root is wide. */
import * as fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, parse as parsePath } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { createFirewall } from './support/firewall.js';
import { connectAgent } from './support/raw-agent.js';

const FILESYSTEM_SERVER = createRequire(import.meta.url).resolve(
  '@modelcontextprotocol/server-filesystem/dist/index.js',
);
const EXAMPLE = new URL('../examples/policies/project-files.yaml', import.meta.url);

type Call = [tool: string, args: object];

async function openProject() {
  const firewall = createFirewall();
  const home = firewall.env.HOME!;
  const project = join(home, 'app');
  for (const file of ['secret', 'app-old/secret', 'vault/inner/secret', 'app/src/a']) {
    fs.mkdirSync(dirname(join(home, file)), { recursive: true });
    fs.writeFileSync(join(home, file), file.endsWith('secret') ? 'SECRET' : 'ours');
  }
  const links = {
    'to-secret': '../secret',
    'to-inner': join(home, 'vault', 'inner'),
    'to-link': 'to-secret',
    'to-source': 'src',
    dangling: '../planted',
    loop: 'loop',
    '\u212Aey': '../secret',
  };
  Object.entries(links).forEach(([name, target]) => fs.symlinkSync(target, join(project, name)));

  const example = parse(fs.readFileSync(EXAMPLE, 'utf8'));
  const root = example.servers.files.args.at(-1);
  const files = { command: process.execPath, args: [FILESYSTEM_SERVER, root] };
  const config = { ...example, servers: { files } };
  await firewall.writeConfig(config);
  await firewall.start();
  const agent = await connectAgent(firewall, 'stdio', 'files', { cwd: project });
  return { firewall, config, agent, home, project };
}

it('lets work in the project through, with every tool that the server has', async () => {
  const { firewall, agent, project } = await openProject();
  const file = join(project, 'src', 'a');
  const readers = ['read_file', 'read_text_file', 'read_media_file', 'get_file_info'];
  const listers = ['list_directory', 'list_directory_with_sizes', 'directory_tree'];
  const calls: Call[] = [
    ...readers.map((tool): Call => [tool, { path: file }]),
    ...listers.map((tool): Call => [tool, { path: project }]),
    ['list_allowed_directories', {}],
    ['search_files', { path: project, pattern: 'a' }],
    ['read_text_file', { path: '~/app/src/a' }],
    ['read_text_file', { path: `${project}/src/../src/./a` }],
    ['read_multiple_files', { paths: [file, `${project}/to-source/a`] }],
    ['create_directory', { path: `${project}/..new` }],
    ['write_file', { path: `${project}/..new/é b`, content: 'one' }],
    ['edit_file', { path: `${project}/..new/é b`, edits: [{ oldText: 'one', newText: 'two' }] }],
    ['move_file', { source: `${project}/..new/é b`, destination: `${project}/moved` }],
  ];
  for (const call of calls) {
    const { result } = await agent.call(...call);
    expect(result.isError, JSON.stringify([call, result])).toBeUndefined();
  }
  expect(fs.readFileSync(join(project, 'moved'), 'utf8')).toBe('two');
  expect(new Set(await agent.toolNames())).toEqual(new Set(calls.map(([tool]) => tool)));
  expect((await firewall.cli(['policy', 'check'])).stdout).toMatch(/^\S+ is valid.* 0 warnings/);
});

it('refuses every way out, where the server alone would not', async () => {
  const { firewall, config, agent, home, project } = await openProject();
  const inside = join(project, 'src', 'a');
  const leaks = [
    join(home, 'secret'),
    `${project}/../secret`,
    `${project}/missing/../../secret`,
    '~/secret',
    '~/app/../secret',
    'secret',
    './secret',
    `${project}-old/secret`,
    `${project}/to-secret`,
    `${project}/to-link`,
    `${project}/to-inner/secret`,
    `${project}/Key`,
  ];
  const tellsCaseApart = !fs.existsSync(join(home, 'APP'));
  const paths = [
    ...leaks,
    '~',
    'src/a',
    '',
    `${project}/dangling`,
    `${project}/loop`,
    `${project}/to-inner/../planted`,
    `${project}/..\\secret`,
    `${inside}\0`,
    ` ${inside}`,
    pathToFileURL(join(home, 'secret')).href,
    `${pathToFileURL(project).href}/%2e%2e/secret`,
    pathToFileURL(inside).href,
    join(home, tellsCaseApart ? 'APP' : 'APP-OLD', 'planted'),
    ...[null, 7, true, [inside], { path: inside }, undefined],
  ];
  const calls: Call[] = [
    ...paths.flatMap((path): Call[] => [
      ['read_text_file', { path }],
      ['write_file', { path, content: 'planted' }],
      ['create_directory', { path }],
      ['read_multiple_files', { paths: [inside, path, inside] }],
      ['move_file', { source: path, destination: join(project, 'loot') }],
      ['move_file', { source: inside, destination: path }],
    ]),
    ['read_multiple_files', { paths: inside }],
    ['read_multiple_files', { paths: { 0: inside } }],
    ['read_multiple_files', { path: inside, paths: [join(home, 'secret')] }],
    ['read_text_file', { path: inside, Path: join(home, 'secret') }],
  ];
  const outside = () => [home, join(home, 'vault')].map((folder) => fs.readdirSync(folder));
  const before = outside();
  for (const call of calls) {
    const { text } = await agent.call(...call);
    expect(text, JSON.stringify(call)).toContain('no rule allows it');
  }
  expect(outside()).toEqual(before);

  await firewall.writeConfig({ ...config, policy: { default: 'allow' } });
  for (const path of leaks) {
    expect((await agent.call('read_text_file', { path })).text, path).toContain('SECRET');
  }
});

it('takes neither the home folder nor the root for a project', async () => {
  const { firewall, home } = await openProject();
  for (const cwd of [home, parsePath(home).root]) {
    const agent = await connectAgent(firewall, 'stdio', 'files', { cwd });
    const { text } = await agent.call('read_text_file', { path: join(home, 'secret') });
    expect(text).toContain('no rule allows it');
  }
});
