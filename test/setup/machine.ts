/** A user's machine: a home folder with agents' files in it, and a firewall. */
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { parse as parseJsonc } from 'jsonc-parser';
import { expect } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { createFirewall, type Environment, type TestFirewall } from '../support/firewall.js';
import type { Json } from '../support/transcript.js';

/** A server whose one tool tells how it was started. */
export const MIRROR = fileURLToPath(new URL('mirror-server.js', import.meta.url));
export const CURSOR = '.cursor/mcp.json';
export const CODEX = '.codex/config.toml';
export const GEMINI = '.gemini/settings.json';

export class Machine {
  readonly firewall: TestFirewall;
  readonly user: string;
  readonly project: string;
  /** Stands in for `/`, where a company keeps its settings. */
  readonly managed: string;

  /** `null` for a firewall that has never run. */
  constructor(env: Environment = {}, config: object | null = { policy: { default: 'allow' } }) {
    this.firewall = createFirewall(config ?? undefined, { env });
    this.user = this.firewall.env.HOME ?? '';
    this.project = this.firewall.directory;
    this.managed = join(this.user, 'managed');
    this.firewall.env.MCP_FIREWALL_MANAGED_ROOT = this.managed;
  }

  /** Relative paths start in the home folder. Gives the whole path. */
  write(path: string, content: object | string | Buffer): string {
    const file = resolve(this.user, path);
    const isText = typeof content === 'string' || Buffer.isBuffer(content);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, isText ? content : `${JSON.stringify(content, null, 2)}\n`);
    return file;
  }

  text(path: string): string {
    return readFileSync(resolve(this.user, path), 'utf8');
  }

  json(path: string): Json {
    return parseJsonc(this.text(path), [], { allowTrailingComma: true });
  }

  get servers(): Json {
    return parseYaml(this.text(this.firewall.home.configFile)).servers;
  }

  /** Everything in the files of the firewall's home. */
  get state(): string {
    return readdirSync(this.firewall.home.directory, { recursive: true, encoding: 'utf8' })
      .map((name) => join(this.firewall.home.directory, name))
      .filter((path) => statSync(path).isFile())
      .map((path) => readFileSync(path, 'latin1'))
      .join('\n');
  }

  /** Runs `setup`, which must succeed, and gives what it printed. */
  async setup(...args: string[]): Promise<string> {
    const outcome = await this.firewall.cli(['setup', ...args]);
    expect(outcome).toMatchObject({ code: 0, stderr: '' });
    return outcome.stdout;
  }

  /** Starts an entry as a desktop agent would, with no use for PATH, and calls the mirror. */
  async mirror({ command, args, env }: Json): Promise<Json> {
    const bare = { ...this.firewall.env, PATH: '/usr/bin:/bin', ...env };
    const client = new Client({ name: 'test', version: '1' });
    await client.connect(new StdioClientTransport({ command, args, env: bare, cwd: this.user }));
    try {
      const { content }: Json = await client.callTool({ name: 'mirror' });
      return JSON.parse(Buffer.from(content[0].text, 'hex').toString());
    } finally {
      await client.close();
    }
  }
}
