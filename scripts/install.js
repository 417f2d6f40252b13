// Installs the locked dependencies of each named folder unless they are there already, so that
// `npm start` and `npm test` work in a fresh clone and after a pull.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { summarizeElectronWarnings } from './electron-warnings.js';

// npm passes its own flags on to scripts, so those of `npm link` or `npm pack` must be undone.
const HERE = '--prefix . --include=dev --include=optional --global=false --dry-run=false';
const env = {
  // node-gyp compiles on one core unless it is told otherwise.
  JOBS: 'max',
  ...process.env,
  // The caller builds next, so `prepare` need not.
  MCP_FIREWALL_SKIP_BUILD: '1',
};

for (const folder of process.argv.slice(2)) {
  const stamp = join(folder, 'node_modules', '.installed');
  // A native module fits one Node ABI, so another Node needs another install.
  const wanted = createHash('sha256')
    .update(readFileSync(join(folder, 'package-lock.json')))
    .update(process.versions.modules)
    .digest('hex');

  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
    if (folder === '.') {
      await installRoot();
    } else {
      console.log(`Installing the packages of ${folder}/.`);
      await npm('ci', folder);
    }
    writeFileSync(stamp, wanted);
  }
}

async function installRoot() {
  console.log('Installing packages. This is done once, and again when they change.');
  // Install scripts wait until it is settled which better-sqlite3 stays.
  await npm('ci --ignore-scripts', '.');
  // The lock has the better-sqlite3 that fits the oldest Node: see src/platform/database/database.ts.
  if (Number(process.versions.napi) >= 10) {
    console.log('Installing the SQLite module that fits this Node.');
    await npm('install --no-save --ignore-scripts better-sqlite3@13', '.');
  } else {
    console.log(
      'Fetching the SQLite module from GitHub. If that fails, it is compiled, which takes a few\n' +
        'minutes and prints nothing. Node 22.14 and later need neither.',
    );
  }
  await npm('rebuild', '.');
}

async function npm(command, cwd) {
  const child = spawn(`npm ${command} ${HERE} --no-fund --color=false`, {
    cwd,
    env,
    shell: true,
    stdio: ['inherit', 'inherit', 'pipe'],
  });
  const closed = once(child, 'close');
  for await (const line of summarizeElectronWarnings(createInterface({ input: child.stderr }))) {
    console.error(line);
  }
  const [status] = await closed;
  if (status !== 0) {
    process.exit(status ?? 1);
  }
}
