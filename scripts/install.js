// Installs the locked dependencies of each named folder unless they are there already, so that
// `npm start` and `npm test` work in a fresh clone and after a pull.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

// npm passes its own flags on to scripts, so those of `npm link` or `npm pack` must be undone.
const HERE = '--prefix . --include=dev --include=optional --global=false --dry-run=false';
// The caller builds next, so `prepare` need not.
const env = { ...process.env, MCP_FIREWALL_SKIP_BUILD: '1' };

for (const folder of process.argv.slice(2)) {
  const stamp = join(folder, 'node_modules', '.installed');
  // A native module fits one Node ABI, so another Node needs another install.
  const wanted = createHash('sha256')
    .update(readFileSync(join(folder, 'package-lock.json')))
    .update(process.versions.modules)
    .digest('hex');

  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
    npm('ci', folder);
    // The lock has the better-sqlite3 that fits the oldest Node: see src/platform/database/database.ts.
    if (folder === '.' && Number(process.versions.napi) >= 10) {
      npm('install --no-save better-sqlite3@13', folder);
    }
    writeFileSync(stamp, wanted);
  }
}

function npm(command, cwd) {
  const { status } = spawnSync(`npm ${command} ${HERE}`, {
    cwd,
    env,
    shell: true,
    stdio: 'inherit',
  });
  if (status !== 0) {
    process.exit(status ?? 1);
  }
}
