/** A copy of the firewall that npm has installed, run by the command that npm made for it. */
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import spawn from 'cross-spawn';
import { onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { bareEnvironment, outcomeOf, type Environment, type Outcome } from '../support/firewall.js';
import { npmOutput, type Runtime } from './npm.js';
import { sqliteSettings } from './sqlite.js';

const IS_WINDOWS = process.platform === 'win32';

export async function install(spec: string, runtime: Runtime, scratch: string): Promise<Installed> {
  const root = mkdtempSync(join(scratch, 'install-'));
  const prefix = join(root, 'npm');
  const args = ['install', '--global', '--prefix', prefix, '--allow-scripts=better-sqlite3', spec];
  const { stderr } = await npmOutput(runtime, args, root, await sqliteSettings(runtime, root));
  const installed = new Installed(prefix, runtime, join(root, 'a user'), stderr);
  onTestFinished(async () => void (await installed.cli('stop')));
  return installed;
}

export class Installed {
  readonly folder: string;
  readonly command: string;
  readonly env: Environment;

  constructor(
    prefix: string,
    { node }: Runtime,
    readonly user: string,
    /** What npm printed on stderr while it installed. */
    readonly warnings: string,
  ) {
    this.folder = join(prefix, IS_WINDOWS ? '' : 'lib', 'node_modules/mcp-firewall');
    this.command = join(prefix, IS_WINDOWS ? 'mcp-firewall.cmd' : 'bin/mcp-firewall');
    const bare = bareEnvironment(user);
    this.env = { ...bare, PATH: dirname(node) + delimiter + bare.PATH };
    mkdirSync(join(user, '.mcp-firewall'), { recursive: true });
  }

  writeConfig(config: object): void {
    const text = stringify({ version: 1, port: 0, keychain: 'file', ...config });
    writeFileSync(join(this.user, '.mcp-firewall/config.yaml'), text);
  }

  cli(...args: string[]): Promise<Outcome> {
    const child = spawn(this.command, args, { cwd: this.user, env: this.env, stdio: 'pipe' });
    // The cast holds because all three streams are pipes.
    return outcomeOf(child as Parameters<typeof outcomeOf>[0]);
  }
}
