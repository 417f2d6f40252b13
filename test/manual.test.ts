/**
 * Runs the manual's `mcp-firewall` command lines, and follows its links. `examples.test.ts` loads
 * its configs.
 *
 * Each `sh` or `console` block starts from the config of `configFor`, in a folder that has the files
 * of `fillFolder`. A line must exit with 0, or with 1 if its comment says "refused" or "fails". No
 * shell runs, so the other programs of a block are never started.
 */
import { randomUUID } from 'node:crypto';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Command, CommanderError } from 'commander';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { runCli } from '../src/cli/program.js';
import { ControlClient } from '../src/control/client.js';
import type { HomePaths } from '../src/platform/home/home.js';
import {
  createFirewall,
  MAIN,
  outcomeOf,
  startFirewall,
  type Outcome,
  type TestFirewall,
} from './support/firewall.js';
import { MANUAL, readPage, readPagesIn, ROOT, type Page } from './support/manual.js';
import { startServer } from './support/scripted-server.js';
import { spawnAtTerminal } from './support/terminal.js';

/** The lines that are only parsed here, each with the reason and the tests that run that command. */
const NOT_RUN: [RegExp, reason: string][] = [
  [/^login /, 'needs a provider and a browser; see test/oauth'],
  [/^identity (login|logout)/, 'needs a provider and a browser; see test/identity'],
  [/^agents (allow|deny) /, 'needs an agent that is signing in; see test/agent-sign-in'],
  [/^pins accept /, 'needs a tool that has changed; see test/guards'],
  [/^flows clear /, 'needs that agent to have read something; see test/guards'],
  [/^verify --head /, "names an entry of the reader's own log; see src/cli/verify.test.ts"],
  [/^ui$/, "opens the user's browser; `ui --no-browser` is run"],
  [/^log .*--follow/, 'never ends; see src/cli/log.test.ts'],
];

const NEEDS_TERMINAL = /^(approvals allow|unblock)/;

/** What the manual writes in capitals. `ID` depends on the command: see `idFor`. */
const PLACEHOLDERS: Record<string, string> = { SERVER: 'files', TOOL: 'read_text_file' };

const FILESYSTEM_SERVER = createRequire(import.meta.url).resolve(
  '@modelcontextprotocol/server-filesystem/dist/index.js',
);

interface CommandLine {
  readonly text: string;
  readonly args: string[];
  readonly env: Record<string, string>;
  readonly inputFile?: string;
  readonly outputFile?: string;
  readonly code: number;
}

const WORD = /'[^']*'|"[^"]*"|[^\s'")]+/g;
const INVOCATION =
  /((?:[A-Z_]+=\S+ )*)(?<![\w./-])mcp-firewall +(?=[a-z-])((?:'[^']*'|"[^"]*"|[^#|&;)'"])*)/;

function parseLine(text: string): CommandLine[] {
  const [, variables = '', command] = INVOCATION.exec(text.replace(/(^|\s)#.*/, '')) ?? [];
  if (command === undefined) {
    return [];
  }
  const args = Array.from(command.matchAll(WORD), ([word]) => word.replace(/^(['"])(.*)\1$/, '$2'));
  const takeRedirect = (sign: string) =>
    args.includes(sign) ? args.splice(args.indexOf(sign), 2)[1] : undefined;
  const env = Object.fromEntries(
    Array.from(variables.matchAll(/(\w+)=(\S+)/g), ([, name, value]) => [name, value]),
  );
  // A line always runs in the test's own home.
  delete env.MCP_FIREWALL_HOME;
  const code = /#.*\b(refused|fails)\b/.test(text) ? 1 : 0;
  return [{ text, args, env, inputFile: takeRedirect('<'), outputFile: takeRedirect('>'), code }];
}

function commandBlocksOf({ blocks }: Page) {
  return blocks
    .filter(({ language }) => ['sh', 'console'].includes(language))
    .map(({ place, language, text }) => ({
      place,
      text,
      lines: text
        .replaceAll('\\\n', ' ')
        .split('\n')
        .filter((line) => language === 'sh' || line.trim().startsWith('$ '))
        .flatMap(parseLine),
    }))
    .filter(({ lines }) => lines.length > 0);
}

/** Gives the real program's complaint about the arguments, if it has one. No command is run. */
async function usageErrorOf(args: string[], home: HomePaths): Promise<CommanderError | undefined> {
  try {
    await runCli(args, home);
    return undefined;
  } catch (error) {
    if (error instanceof CommanderError) {
      return error;
    }
    throw error;
  }
}

describe('the command lines', () => {
  it('are all accepted by the program, in code blocks and in sentences', async () => {
    const { home } = createFirewall();
    vi.spyOn(Command.prototype, 'action').mockReturnThis();
    vi.spyOn(Command.prototype, 'error').mockImplementation((message, { code = '' } = {}) => {
      throw new CommanderError(1, code, message);
    });
    vi.spyOn(Command.prototype, 'help').mockImplementation(() => {
      throw new CommanderError(1, 'commander.help', 'A subcommand is missing.');
    });
    // Each parse adds a listener to stdout.
    vi.spyOn(process.stdout, 'on').mockReturnThis();
    onTestFinished(() => void vi.restoreAllMocks());
    expect(await usageErrorOf(['log', '--no-such-flag'], home)).toBeDefined();

    const faults = [];
    for (const page of MANUAL) {
      const inBlocks = commandBlocksOf(page).flatMap(({ lines }) => lines);
      const inSentences = Array.from(page.prose.matchAll(/`([^`]+)`/g), ([, code = '']) =>
        parseLine(code.replace(/\s+/g, ' ')),
      ).flat();
      for (const line of [...inBlocks, ...inSentences]) {
        const exitsAtOnce = line.args.includes('--help') || line.args.includes('--version');
        const error = exitsAtOnce ? undefined : await usageErrorOf(line.args, home);
        // A sentence may name a command without its arguments.
        if (error && (inBlocks.includes(line) || error.code.startsWith('commander.unknown'))) {
          faults.push(`${page.path}: ${line.text}: ${error.message}`);
        }
      }
    }
    expect(faults).toEqual([]);
  });

  const pages = MANUAL.filter((page) => commandBlocksOf(page).length > 0);

  it.skipIf(process.platform === 'win32').each(pages)('of $path run', async (page) => {
    const { url } = await startServer('http');
    const firewall = await startFirewall(
      { keychain: 'file' },
      {
        env: { MCP_FIREWALL_PASSPHRASE: 'a passphrase for this test', npm_config_offline: 'true' },
      },
    );
    fillFolder(firewall.directory, page);

    const faults = [];
    for (const { place, text, lines } of commandBlocksOf(page)) {
      const example = /^cp -r (examples\/\S+)/m.exec(text)?.[1];
      if (example) {
        cpSync(join(ROOT, example), firewall.home.directory, { recursive: true });
      }
      await firewall.writeConfig(
        example ? readFileSync(firewall.home.configFile, 'utf8') : configFor(text, url, firewall),
      );
      const exported = exportsOf(text, firewall.directory);
      for (const line of lines) {
        if (!NOT_RUN.some(([pattern]) => pattern.test(line.args.join(' ')))) {
          const env = { ...exported, ...line.env };
          const { code, stdout, stderr } = await run({ ...line, env }, url, firewall);
          if (code !== line.code) {
            faults.push(`${place}: ${line.text}\nexited with ${code}: ${stdout}${stderr}`);
          }
        }
      }
    }
    expect(faults).toEqual([]);
  });
});

/** A block that exports a draft managed policy runs all its lines under that draft. */
function exportsOf(block: string, folder: string): CommandLine['env'] {
  const file = /^export MCP_FIREWALL_MANAGED="\$PWD\/(.+)"$/m.exec(block)?.[1];
  return file === undefined ? {} : { MCP_FIREWALL_MANAGED: join(folder, file) };
}

/** Like the starter config, with a `tracker` on loopback. It lacks the servers that the block adds. */
function configFor(block: string, url: string, { directory }: TestFirewall): object {
  const servers = {
    files: { command: process.execPath, args: [FILESYSTEM_SERVER, directory] },
    tracker: { url },
  };
  return {
    keychain: 'file',
    servers: Object.fromEntries(
      Object.entries(servers).filter(([name]) => !block.includes(`servers add ${name} `)),
    ),
    policy: {
      default: 'ask',
      rules: [
        { name: 'allow-read-only', allow: { and: [{ 'mcp_annotation/readOnlyHint': true }] } },
        { name: 'read-only-files', deny: { and: [{ mcp_tool: 'write_file' }] } },
      ],
    },
  };
}

/** A YAML block whose first line is a comment such as `# draft.yaml` becomes that file. */
function fillFolder(folder: string, { blocks }: Page): void {
  cpSync(join(ROOT, 'examples'), join(folder, 'examples'), { recursive: true });
  cpSync(join(ROOT, 'examples', 'company'), folder, { recursive: true });
  writeFileSync(join(folder, 'hello.txt'), 'Hello');
  writeFileSync(join(folder, 'arguments.json'), '{"path":"hello.txt"}');
  writeFileSync(join(folder, 'key.txt'), 'a secret for this test');
  for (const { text } of blocks) {
    const name = /^\s*# ([\w.-]+\.yaml)\b/.exec(text)?.[1];
    if (name && !existsSync(join(folder, name))) {
      writeFileSync(join(folder, name), text);
    }
  }
}

async function run(line: CommandLine, url: string, firewall: TestFirewall): Promise<Outcome> {
  const { directory, home } = firewall;
  const id = line.args.includes('ID') ? await idFor(line.args, firewall) : '';
  const args = line.args.map((word) =>
    (word === 'ID' ? id : (PLACEHOLDERS[word] ?? word))
      .replace(/^https:\/\/.*/, url)
      .replace('~/.mcp-firewall', home.directory),
  );
  if (args[0] === 'serve') {
    return serveAndStop(args, line.env, firewall);
  }
  if (NEEDS_TERMINAL.test(args.join(' '))) {
    const options = { cwd: directory, env: firewall.env };
    return outcomeOf(spawnAtTerminal([process.execPath, MAIN, ...args], options));
  }
  const input = line.inputFile && readFileSync(join(directory, line.inputFile));
  const outcome = await withVariables(line.env, firewall, () => firewall.cli(args, { input }));
  if (line.outputFile) {
    writeFileSync(join(directory, line.outputFile), outcome.stdout);
  }
  return outcome;
}

/** `serve` has succeeded once it says that it is ready. */
async function serveAndStop(
  [, ...flags]: string[],
  env: CommandLine['env'],
  firewall: TestFirewall,
): Promise<Outcome> {
  await firewall.stop();
  await withVariables(env, firewall, () => firewall.start(...flags));
  return firewall.cli(['stop']);
}

async function withVariables<Result>(
  env: CommandLine['env'],
  firewall: TestFirewall,
  action: () => Promise<Result>,
): Promise<Result> {
  Object.assign(firewall.env, env);
  try {
    return await action();
  } finally {
    Object.keys(env).forEach((name) => Reflect.deleteProperty(firewall.env, name));
  }
}

/** Makes the approval, the grant or the record that a command's `ID` stands for. */
async function idFor([command]: string[], firewall: TestFirewall): Promise<string> {
  const client = new ControlClient(firewall.home);
  if (command !== 'approvals' && command !== 'grants') {
    await firewall.cli(['call', 'files', 'write_file', '{}']);
    return String((await firewall.records('--decision', 'deny'))[0]?.id);
  }
  // Each call is of another tool, so that no earlier grant answers it.
  firewall.spawn(['call', 'tracker', `tool_${randomUUID()}`]);
  const { id } = await vi.waitUntil(
    async () => ((await client.status()) ? (await client.approvals())[0] : undefined),
    { timeout: 30_000 },
  );
  if (command === 'approvals') {
    return id;
  }
  await client.answer(id, { decision: 'allow', scope: 'always' });
  return String((await client.request('GET /grants'))[0]?.id);
}

/** The anchors that GitHub gives a page's headings. */
function anchorsOf({ prose }: Page): string[] {
  const slugs = Array.from(prose.matchAll(/^#+ (.*)/gm), ([, heading = '']) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

describe('the links', () => {
  it.each([...MANUAL, readPage('CONTRIBUTING.md'), ...readPagesIn('examples')])(
    'of $path lead to a file, and to a heading in it',
    ({ path, prose }) => {
      const links = prose.replace(/`[^`]+`/g, '').matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g);
      const broken = Array.from(links).filter(([, file, anchor]) => {
        const target = file ? join(dirname(path), file) : path;
        return (
          !existsSync(join(ROOT, target)) ||
          (anchor !== undefined && !anchorsOf(readPage(target)).includes(anchor))
        );
      });
      expect(broken.map(([link]) => link.slice(2, -1))).toEqual([]);
    },
  );

  it('of the README lead to every page', () => {
    const [readme, ...pages] = MANUAL;
    const paths = pages.map(({ path }) => path.replaceAll('\\', '/'));
    expect(paths.filter((path) => !readme?.prose.includes(`](${path}`))).toEqual([]);
  });
});
