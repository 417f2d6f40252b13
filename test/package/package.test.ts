import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { openPage } from '../support/browser.js';
import { parseJsonLines } from '../support/firewall.js';
import { install, type Installed } from './installed.js';
import { CHECKOUT, node24, npm, OWN_NODE, run } from './npm.js';
import { manifestIn } from './sqlite.js';

const FILES_SERVER = join(
  CHECKOUT,
  'node_modules/@modelcontextprotocol/server-filesystem/dist/index.js',
);
/** Another project's files, as it publishes them. scripts/prepare.js says why they are here. */
const BUNDLED = 'node_modules/fastest-levenshtein/';
const MAX_PACKED_BYTES = 1024 * 1024;

let scratch: string;
let packed: { filename: string; size: number; files: { path: string }[] };

beforeAll(async () => {
  scratch = fs.realpathSync.native(fs.mkdtempSync(join(tmpdir(), 'mcpfw-')));
  const printed = await npm(
    OWN_NODE,
    ['pack', '--json', '--silent', '--pack-destination', scratch],
    CHECKOUT,
  );
  [packed] = JSON.parse(printed);
});

afterAll(() => fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 10 }));

describe('the tarball', () => {
  it('is small, with the window and without tests, sources, caches or the desktop app', () => {
    const paths = packed.files.map(({ path }) => path).filter((path) => !path.startsWith(BUNDLED));

    expect(paths.filter((path) => path.startsWith('node_modules/'))).toEqual([]);
    expect(paths).toContain('LICENSE');
    expect(paths).toContain('dist/window/index.html');
    expect(paths.filter((path) => /\.test\.js|\.tsx?$|\.map$|tsbuildinfo/.test(path))).toEqual([]);
    expect(shippedCode().filter((code) => /from ['"]electron['"]/.test(code))).toEqual([]);
    expect(packed.size).toBeLessThan(MAX_PACKED_BYTES);
  });

  it('depends on the packages that its code loads, and on no others', () => {
    const loading = /(?:\bfrom |\bimport\(|\.resolve\()'(?!\.|node:)((?:@[\w-]+\/)?[\w.-]+)/g;
    const loaded = shippedCode().flatMap((code) =>
      [...code.matchAll(loading)].map(([, name]) => name),
    );

    expect(new Set(loaded)).toEqual(new Set(Object.keys(manifestIn(CHECKOUT).dependencies)));
  });

  it(`installs and works on Node ${Number.parseInt(process.versions.node)}`, async () => {
    const installed = await install(join(scratch, packed.filename), OWN_NODE, scratch);

    await expectToWork(installed, process.version);
    await expectDoctorToMissSqlite(installed);
  });

  it('installs and works on Node 24', async () => {
    const installed = await install(join(scratch, packed.filename), node24(), scratch);

    await expectToWork(installed, 'v24.');
    await expectSqliteToOutliveGarbage(installed);
    await expectOldNodeToBeRefused(installed);
  });
});

describe('a git URL', () => {
  it('is built as it is installed, prints a few lines, and works', async () => {
    const installed = await install(await commitWorkingTree(), OWN_NODE, scratch);

    expect(installed.warnings).not.toContain('TAR_ENTRY_ERROR');
    expect(installed.warnings.split('\n').length).toBeLessThan(20);
    await expectToWork(installed, process.version);
  });
});

describe('the lockfiles', () => {
  it.each(['.', 'test', 'test/conformance', 'scripts/installer', 'bench'])(
    'name no registry in %s',
    (folder) => {
      const lock = fs.readFileSync(join(CHECKOUT, folder, 'package-lock.json'), 'utf8');

      expect(lock.match(/"resolved":.*/g)).toBeNull();
    },
  );
});

function shippedCode(): string[] {
  return packed.files
    .filter(({ path }) => /^dist\/(?!window\/).*\.[cm]?js$/.test(path))
    .map(({ path }) => fs.readFileSync(join(CHECKOUT, path), 'utf8'));
}

/** A repository of its own, so that edits count before they are committed. */
async function commitWorkingTree(): Promise<string> {
  const repository = join(scratch, 'repository');
  const filter = (path: string) => !['.git', 'node_modules', 'release'].includes(basename(path));
  fs.cpSync(CHECKOUT, repository, { recursive: true, filter });
  const git = (...args: string[]) => run('git', args, repository);
  await git('init');
  await git('add', '--all');
  const author = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com'];
  await git(...author, 'commit', '--no-gpg-sign', '--no-verify', '--message', 'Snapshot');
  expect(await git('ls-files', 'dist')).toBe('');
  return `git+${pathToFileURL(repository).href}`;
}

async function expectToWork(installed: Installed, nodeVersion: string): Promise<void> {
  const path = join(installed.user, 'hello.txt');
  fs.writeFileSync(path, 'Hello.');
  installed.writeConfig({
    servers: { files: { command: process.execPath, args: [FILES_SERVER, installed.user] } },
    policy: {
      default: 'allow',
      rules: [{ name: 'no-writing', deny: { and: [{ mcp_tool: 'write_file' }] } }],
    },
  });

  const agent = new Client({ name: 'agent', version: '1' });
  onTestFinished(() => agent.close());
  const { command, env } = installed;
  await agent.connect(new StdioClientTransport({ command, env, args: ['stdio', 'files'] }));
  const read = await agent.callTool({ name: 'read_text_file', arguments: { path } });
  const write = await agent.callTool({ name: 'write_file', arguments: { path, content: 'Bye.' } });
  await agent.close();

  expect(read.content).toEqual([{ type: 'text', text: 'Hello.' }]);
  expect(write.isError).toBe(true);
  expect(JSON.stringify(write.content)).toContain('no-writing');
  expect(fs.readFileSync(path, 'utf8')).toBe('Hello.');
  expect(parseJsonLines((await installed.cli('log', '--json', 'hello')).stdout)).toMatchObject([
    { tool: 'write_file', decision: 'deny' },
    { tool: 'read_text_file', decision: 'allow' },
  ]);

  const help = await installed.cli('--help');
  expect(help).toMatchObject({ code: 0, stderr: '' });
  // A command's own help loads its file.
  for (const [, name = ''] of help.stdout.matchAll(/^ {2}(?!help)([a-z]+)/gm)) {
    expect(await installed.cli(name, '--help')).toMatchObject({ code: 0, stderr: '' });
  }
  expect(await installed.cli('doctor')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`on Node ${nodeVersion}`),
  });

  const page = await openPage();
  await page.goto((await installed.cli('ui', '--no-browser')).stdout.trim());
  await page.getByRole('navigation').getByRole('link', { name: 'Servers' }).click();
  await expect.poll(() => page.getByRole('main').innerText()).toContain('server-filesystem');
}

/** better-sqlite3 12, compiled for a late Node 24, aborts when a statement is collected. */
async function expectSqliteToOutliveGarbage({ folder }: Installed): Promise<void> {
  const script = `
    const database = require('better-sqlite3')(':memory:');
    let rounds = 0;
    const timer = setInterval(() => {
      for (let count = 0; count < 1000; count++) {
        database.prepare('SELECT ?').get(new Array(1000).fill('x').join());
      }
      if (++rounds === 50) {
        clearInterval(timer);
        console.log('alive');
      }
    });`;

  expect(await run(node24().node, ['-e', script], folder)).toBe('alive');
}

/** Without the check, that Node would end in a segmentation fault. */
async function expectOldNodeToBeRefused(installed: Installed): Promise<void> {
  if (Number(process.versions.napi) < 10) {
    const command = [join(installed.folder, 'dist/cli/main.js'), 'verify'];

    await expect(run(process.execPath, command, installed.user, installed.env)).rejects.toThrow(
      'installed for a newer Node',
    );
  }
}

/** As after an install that ran no scripts. */
async function expectDoctorToMissSqlite(installed: Installed): Promise<void> {
  await installed.cli('stop');
  for (const builds of ['build', 'prebuilds']) {
    const folder = join(installed.folder, 'node_modules/better-sqlite3', builds);
    fs.rmSync(folder, { recursive: true, force: true });
  }

  expect(await installed.cli('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/FAIL +install .*\n.*npm rebuild better-sqlite3/),
  });
}
