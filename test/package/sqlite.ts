/** How an install gets better-sqlite3's native module, quickly and from no other host. */
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Environment } from '../support/firewall.js';
import { CHECKOUT, npm, OWN_NODE, run, type Runtime } from './npm.js';

const MODULE = join(CHECKOUT, 'node_modules/better-sqlite3');

export async function sqliteSettings(runtime: Runtime, scratch: string): Promise<Environment> {
  const { version } = manifestIn(MODULE);
  if (
    runtime.node === process.execPath &&
    version.startsWith('12.') &&
    (await newestOf(version, scratch)) === version
  ) {
    return offerOwnBuild(version, join(scratch, 'prebuilds'));
  }
  // From 13 on, the module is inside its package.
  return {};
}

/** The install script runs, and finds the checkout's build where it looks before it downloads. */
async function offerOwnBuild(version: string, folder: string): Promise<Environment> {
  const { versions, platform, arch } = process;
  const name = `better-sqlite3-v${version}-node-v${versions.modules}-${platform}-${arch}.tar.gz`;
  mkdirSync(folder, { recursive: true });
  await run('tar', ['-czf', name, '-C', MODULE, 'build/Release/better_sqlite3.node'], folder);
  return { npm_config_better_sqlite3_local_prebuilds: folder };
}

/** A package is installed without its lockfile. */
async function newestOf(version: string, cwd: string): Promise<string | undefined> {
  const spec = `better-sqlite3@^${version}`;
  const found = JSON.parse(await npm(OWN_NODE, ['view', spec, 'version', '--json'], cwd));
  return [found].flat().at(-1);
}

export function manifestIn(folder: string) {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}
