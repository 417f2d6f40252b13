// npm runs this before it packs, links or installs the project, as from a git URL. It builds.
import { spawnSync } from 'node:child_process';
import { existsSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

const { MCP_FIREWALL_SKIP_BUILD, npm_config_global, _PACOTE_NO_PREPARE_ } = process.env;

function run(command) {
  // stdout is left to npm, since scripts read the tarball's name from `npm pack`.
  const { status } = spawnSync(command, {
    shell: true,
    stdio: ['ignore', process.stderr, process.stderr],
    env: { ...process.env, MCP_FIREWALL_SKIP_BUILD: '1', npm_config_allow_scripts: undefined },
  });
  if (status !== 0) {
    process.exit(status ?? 1);
  }
}

/**
 * For `npm install --global GIT_URL`, npm lets `--global` reach the install in its temporary clone.
 * The clone then gets no dependencies, and the package becomes a link to it, which soon leads
 * nowhere. So fetch the dependencies, and put a copy in the link's place. npm goes on from there.
 */
function prepareGlobalGitInstall() {
  run('npm ci --global=false --prefix . --include=dev --include=optional --ignore-scripts');
  run('npm run --global=false --silent build');
  const { npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
  unlinkSync(join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name));
  run('npm install --global --install-links --ignore-scripts .');
}

if (MCP_FIREWALL_SKIP_BUILD) {
  // Whoever set it builds.
} else if (_PACOTE_NO_PREPARE_ && npm_config_global === 'true') {
  prepareGlobalGitInstall();
} else {
  if (!existsSync('node_modules/typescript')) {
    run('node scripts/install.js .');
  }
  run('npm run --global=false --silent build');
}
