/** How an install gets better-sqlite3's native module, quickly and from no other host. */
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Environment } from '../support/firewall.js';
import { CHECKOUT, npm, OWN_NODE, run, type Runtime } from './npm.js';

const MODULE = join(CHECKOUT, 'node_modules/better-sqlite3');

export async function sqliteSettings(runtime: Runtime, scratch: string): Promise<Environment> {
  const { version } = manifestIn(MODULE);
  if (runtime.node === process.execPath && (await versionToInstall(scratch)) === version) {
    return offerOwnBuild(version, join(scratch, 'prebuilds'));
  }
  // Without headers at hand, the install does as a user's would.
  return runtime.headers ? compileAgainst(runtime.headers) : {};
}

/** The install script runs, and finds the checkout's build where it looks before it downloads. */
async function offerOwnBuild(version: string, folder: string): Promise<Environment> {
  const { versions, platform, arch } = process;
  const name = `better-sqlite3-v${version}-node-v${versions.modules}-${platform}-${arch}.tar.gz`;
  mkdirSync(folder, { recursive: true });
  await run('tar', ['-czf', name, '-C', MODULE, 'build/Release/better_sqlite3.node'], folder);
  return { npm_config_better_sqlite3_local_prebuilds: folder };
}

function compileAgainst(headers: string): Environment {
  return {
    npm_config_build_from_source: 'better-sqlite3',
    npm_config_nodedir: headers,
    // Optimising SQLite is most of the time that it takes to compile.
    CFLAGS: '-O0',
    CXXFLAGS: '-O0',
  };
}

/** A package is installed without its lockfile. */
async function versionToInstall(cwd: string): Promise<string | undefined> {
  const spec = `better-sqlite3@${manifestIn(CHECKOUT).dependencies['better-sqlite3']}`;
  const found = JSON.parse(await npm(OWN_NODE, ['view', spec, 'version', '--json'], cwd));
  return [found].flat().at(-1);
}

export function manifestIn(folder: string) {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}
