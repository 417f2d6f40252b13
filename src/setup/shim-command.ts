/** The command by which an agent reaches the firewall. */
import { existsSync, realpathSync } from 'node:fs';
import { basename, delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { locateHome, type HomePaths } from '../platform/home/home.js';
import type { SettingsObject } from './formats/format.js';

export const PACKAGE_FOLDER = fileURLToPath(new URL('../..', import.meta.url));
const MAIN = join('dist', 'cli', 'main.js');

/** Paths are absolute, because an agent's PATH may hold neither Node nor this package. */
export interface FirewallInstallation {
  /** A real executable: on Windows, agents cannot start npm's `.cmd` wrappers. */
  readonly node: string;
  readonly packageFolder: string;
}

export interface ShimCommand {
  readonly command: string;
  readonly args: string[];
  readonly env: Record<string, string>;
}

export function runningInstallation(): FirewallInstallation {
  return { node: stableNodePath(), packageFolder: PACKAGE_FOLDER };
}

/** `words` are what follows `stdio`. */
export function buildShimCommand(
  home: HomePaths,
  { node, packageFolder }: FirewallInstallation,
  words: readonly string[],
): ShimCommand {
  const isDefaultHome = home.directory === locateHome({}).directory;
  return {
    command: node,
    args: [join(packageFolder, MAIN), 'stdio', ...words],
    env: isDefaultHome ? {} : { MCP_FIREWALL_HOME: home.directory },
  };
}

/** If an entry runs the shim: the words before `stdio`, and those after it. */
export function parseShimCommand({
  command,
  args,
}: SettingsObject): { start: string[]; words: string[] } | undefined {
  const all = [command, args].flat().filter((word) => typeof word === 'string');
  const index = all.indexOf('stdio');
  const [start, words] = [all.slice(0, Math.max(index, 0)), all.slice(index + 1)];
  const program = start.at(-1) ?? '';
  // Another project's script could have the same path within its package.
  const isOurScript =
    /[\\/]dist[\\/]cli[\\/]main\.js$/.test(program) &&
    (words.includes('--agent') ||
      /mcp-firewall/.test(program) ||
      program.startsWith(PACKAGE_FOLDER));
  return isOurScript || /(^|[\\/])mcp-firewall(@[\w.^~-]+|\.cmd|\.exe)?$/.test(program)
    ? { start, words }
    : undefined;
}

/** Homebrew and snap delete a version's folder on an upgrade, and keep the link on PATH. */
function stableNodePath(): string {
  const { execPath, env } = process;
  if (!/\/Cellar\/|^\/snap\//.test(execPath)) {
    return execPath;
  }
  const links = (env.PATH ?? '').split(delimiter).map((folder) => join(folder, basename(execPath)));
  return links.find((link) => existsSync(link) && realpathSync(link) === execPath) ?? execPath;
}
