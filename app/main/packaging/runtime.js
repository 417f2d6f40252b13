// Gathers what the installed app runs the daemon, the shim and the commands with: the Node that
// runs this script, the built package, and the dependencies that were installed for that Node.
import { execSync } from 'node:child_process';
import { cpSync, existsSync, rmSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

const FOREIGN_BUILDS = `^prebuilds/(?!${process.platform}-${process.arch}($|[/.]))`;

/** What is left out of a package: its own dependencies, which npm lists, and build litter. */
const LEFT_OUT = {
  'node_modules/better-sqlite3': new RegExp(
    `^(node_modules|deps|src)$|^build/(?!Release$|Release/better_sqlite3\\.node$)|${FOREIGN_BUILDS}`,
  ),
  'node_modules/keytar': new RegExp(`^node_modules$|${FOREIGN_BUILDS}`),
};

/** electron-builder's hook. `false` tells it that the app has no modules to rebuild or pack. */
export function beforeBuild({ platform, arch }) {
  const [wanted, here] = [`${platform.nodeName}-${arch}`, `${process.platform}-${process.arch}`];
  if (wanted !== here) {
    throw new Error(`The app carries this machine's Node (${here}). Build ${wanted} on ${wanted}.`);
  }
  stageRuntime(join(ROOT, 'release', 'runtime'));
  return false;
}

export function stageRuntime(folder) {
  const licence = findNodeLicence();
  if (!licence) {
    throw new Error(`${process.execPath} cannot be shipped. Build with a Node from nodejs.org.`);
  }
  rmSync(folder, { recursive: true, force: true });
  const node = process.platform === 'win32' ? 'node.exe' : 'node';
  cpSync(process.execPath, join(folder, node), { dereference: true });
  cpSync(licence, join(folder, 'LICENSE.node'), { dereference: true });

  const copy = (path, leftOut) => {
    const from = join(ROOT, path);
    const filter = (file) => !leftOut?.test(relative(from, file).replaceAll('\\', '/'));
    cpSync(from, join(folder, 'package', path), { recursive: true, dereference: true, filter });
  };
  copy('package.json');
  copy('LICENSE');
  copy('dist', /^(desktop|\.tsbuildinfo)$/);
  for (const path of productionPackages()) {
    copy(path, LEFT_OUT[path] ?? /^node_modules$/);
  }
}

/** Gives undefined for a Node that links to its package manager's libraries, as Homebrew's does. */
export function findNodeLicence() {
  const needsLibraries = Object.entries(process.config.variables).some(
    ([name, value]) => name.startsWith('node_shared') && String(value) === 'true',
  );
  const places = [
    'LICENSE',
    '../LICENSE',
    '../share/doc/node/LICENSE',
    '../share/doc/nodejs/copyright',
  ];
  return needsLibraries
    ? undefined
    : places.map((place) => join(dirname(process.execPath), place)).find(existsSync);
}

/** Asks npm, because scripts/install.js may install another SQLite than the lockfile names. */
function productionPackages() {
  const listed = execSync('npm ls --omit=dev --all --parseable', { cwd: ROOT, encoding: 'utf8' });
  const paths = listed.trim().split(/\r?\n/);
  return paths.map((path) => relative(ROOT, path).replaceAll('\\', '/')).filter(Boolean);
}
