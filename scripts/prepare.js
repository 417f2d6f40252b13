// npm runs this before it packs, links or installs the project, as from a git URL. It builds.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

const { MCP_FIREWALL_SKIP_BUILD, npm_config_global, _PACOTE_NO_PREPARE_ } = process.env;

/** The larger packages of the tests and the linters. */
const NOT_FOR_BUILDING = [
  '@eslint/js',
  '@modelcontextprotocol/node',
  '@modelcontextprotocol/sdk',
  '@modelcontextprotocol/server',
  '@modelcontextprotocol/server-everything',
  '@modelcontextprotocol/server-filesystem',
  'dependency-cruiser',
  'eslint',
  'eslint-plugin-react-hooks',
  'playwright-core',
  'prettier',
  'typescript-eslint',
  'vitest',
];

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
 * The clone then gets no dependencies, and the package's folder becomes a link to the clone, which
 * soon leads nowhere. So fetch the dependencies, and put an empty folder in the link's place.
 *
 * This relies on `bundleDependencies` in package.json. npm unpacks a package that bundles anything
 * before it unpacks the package's dependencies. Otherwise it does both at once: the link replaces
 * the half-written dependencies, and npm prints a warning for each of their files.
 */
function prepareGlobalGitInstall() {
  const here = '--global=false --prefix . --include=dev --include=optional';
  // This installs the locked versions of everything but the named packages, and edits no file.
  run(`npm uninstall ${NOT_FOR_BUILDING.join(' ')} ${here} --no-save --ignore-scripts --no-audit`);
  const { npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
  const folder = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  unlinkSync(folder);
  mkdirSync(folder);
}

if (MCP_FIREWALL_SKIP_BUILD) {
  // Whoever set it builds.
} else if (_PACOTE_NO_PREPARE_) {
  // This is the install in npm's clone of a git URL. npm runs this script again when it packs the
  // clone, and that run builds.
  if (npm_config_global === 'true') {
    prepareGlobalGitInstall();
  }
} else {
  if (!existsSync('node_modules/typescript')) {
    run('node scripts/install.js .');
  }
  run('npm run --global=false --silent build');
}
