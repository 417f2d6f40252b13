/** npx and its kin run a package from a cache. Agents must still find it once that is cleared. */
import { cpSync, existsSync, readFileSync, realpathSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, relative, sep } from 'node:path';
import { z } from 'zod';
import type { HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';
import { findFileUpwards } from './folders.js';
import type { FirewallInstallation } from './shim-command.js';

/** The last is where macOS runs an app that has not been moved since it was downloaded. */
const CACHE = /[\\/](_npx|dlx|(dlx|bunx)-[^\\/]*|AppTranslocation)[\\/]/;

const versions = z.record(z.string(), z.string()).default({});
const manifestSchema = z.object({ dependencies: versions, optionalDependencies: versions });

/** Where `running` is, or will be after `copyInstallation`, for good. */
export function stableInstallation(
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

/** Gives the paths that it made. */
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
