/** The command by which an agent reaches the firewall, and the installation that it runs. */
import { cpSync, existsSync, readFileSync, realpathSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { locateHome, type HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';
import type { JsonObject } from '../platform/json/values.js';
import { findFileUpwards } from './environment.js';

const PACKAGE_FOLDER = fileURLToPath(new URL('../..', import.meta.url));
const MAIN = join('dist', 'cli', 'main.js');

/** The last is where macOS runs an app that has not been moved since it was downloaded. */
const CACHE = /[\\/](_npx|dlx|(dlx|bunx)-[^\\/]*|AppTranslocation)[\\/]/;

const versions = z.record(z.string(), z.string()).default({});
const manifestSchema = z.object({ dependencies: versions, optionalDependencies: versions });

/** Paths are absolute, because an agent's PATH may hold neither Node nor this package. */
export interface FirewallInstallation {
  /** A real executable: on Windows, agents cannot start npm's `.cmd` wrappers. */
  readonly node: string;
  readonly packageFolder: string;
}

interface ShimCommand {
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
export function parseShimCommand(
  entry: JsonObject,
): { start: string[]; words: string[] } | undefined {
  const all = [entry.command, entry.args].flat().filter((word) => typeof word === 'string');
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

/**
 * npx and similar tools run a package from a cache, and agents must still find it once that is
 * cleared. Returns where `running` is, or will be after `copyInstallation`, permanently.
 */
export function permanentInstallation(
  home: HomePaths,
  running: FirewallInstallation,
): FirewallInstallation {
  // SQLite's native module fits one ABI of Node.
  const folder = join(home.directory, 'runtime', `${VERSION}-${process.versions.modules}`);
  const place = (path: string, name: string): string =>
    isTemporaryPath(path) && !path.startsWith(home.directory + sep) ? join(folder, name) : path;
  return {
    node: place(running.node, basename(running.node)),
    packageFolder: place(running.packageFolder, 'mcp-firewall'),
  };
}

/** Returns the paths that it created. */
export function copyInstallation(
  running: FirewallInstallation,
  stable: FirewallInstallation,
): string[] {
  const copies: [string, (draft: string) => void][] = [
    [stable.node, (draft) => cpSync(running.node, draft, { dereference: true })],
    [stable.packageFolder, (draft) => copyPackage(running.packageFolder, draft, new Map())],
  ];
  return copies
    .filter(([path]) => !existsSync(path))
    .map(([path, copy]) => {
      const draft = `${path}.${process.pid}`;
      try {
        copy(draft);
        renameSync(draft, path);
      } finally {
        rmSync(draft, { recursive: true, force: true });
      }
      return path;
    });
}

/** A clone in the temporary folder is somebody's work in progress, and runs where it is. */
function isTemporaryPath(path: string): boolean {
  const isTemporary = path.startsWith(realpathSync(tmpdir()) + sep);
  return CACHE.test(path) || (isTemporary && path.split(sep).includes('node_modules'));
}

/** `visible` maps each package that Node would find from the copy to where it came from. */
function copyPackage(source: string, target: string, visible: ReadonlyMap<string, string>): void {
  const filter = (path: string): boolean => relative(source, path) !== 'node_modules';
  cpSync(source, target, { recursive: true, dereference: true, filter });
  const missing = dependenciesOf(source).filter(([name, folder]) => visible.get(name) !== folder);
  const within = new Map([...visible, ...missing]);
  for (const [name, folder] of missing) {
    copyPackage(folder, join(target, 'node_modules', name), within);
  }
}

function dependenciesOf(folder: string): [name: string, folder: string][] {
  const manifest: unknown = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const { dependencies, optionalDependencies } = manifestSchema.parse(manifest);
  return Object.keys({ ...dependencies, ...optionalDependencies }).flatMap((name) => {
    const found = findFileUpwards(folder, join('node_modules', name));
    return found ? [[name, realpathSync(found)]] : [];
  });
}
