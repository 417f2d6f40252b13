/** Writes the config of a home that has none. Each of the three ways to begin has its own text. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { systemErrorCode } from '../platform/errors.js';
import { ensureHome, hasConfig, type HomePaths } from '../platform/home/home.js';

const DEFAULT_POLICY = `policy:
  # What happens to a call that no rule matches: allow, ask or deny. Answer with: mcp-firewall ui
  default: ask
  rules:
    # This trusts each server to say which of its tools are read-only.
    - name: allow-read-only
      allow:
        and:
          - mcp_annotation/readOnlyHint: true
`;

/** What `setup` starts from. */
export const SETUP_CONFIG_TEMPLATE = `# MCP Firewall reloads this file when you save it. Check an edit with: mcp-firewall policy check
version: 1

${DEFAULT_POLICY}`;

/** What `servers add` starts from. */
const MINIMAL_CONFIG = `version: 1

policy:
  # What happens to a call that no rule matches: allow, ask or deny.
  default: deny
`;

const FILESYSTEM_SERVER = '@modelcontextprotocol/server-filesystem';
/** The version in the lockfile, which the tests run. Without it, npx would run whatever is newest. */
const FILESYSTEM_SERVER_VERSION = '2026.8.31';

/** Returns whether it wrote the file. It never replaces one, even if another process races it. */
export function createConfigIfMissing(home: HomePaths, text = SETUP_CONFIG_TEMPLATE): boolean {
  ensureHome(home);
  if (hasConfig(home)) {
    return false;
  }
  try {
    writeFileSync(home.configFile, text, { flag: 'wx', mode: 0o600, flush: true });
    return true;
  } catch (error) {
    if (systemErrorCode(error) === 'EEXIST') {
      return false;
    }
    // A full disk leaves a partial file, which the next attempt would take for the user's config.
    rmSync(home.configFile, { force: true });
    throw error;
  }
}

/** Runs `edit` on the config, or on a new minimal one. Returns whether the config is new. */
export function editOrCreateConfig(home: HomePaths, edit: () => void): boolean {
  const isNew = createConfigIfMissing(home, MINIMAL_CONFIG);
  try {
    edit();
  } catch (error) {
    // If the unedited file stayed, the daemon's first start would not write the starter config.
    if (isNew && readFileSync(home.configFile, 'utf8') === MINIMAL_CONFIG) {
      rmSync(home.configFile);
    }
    throw error;
  }
  return isNew;
}

/** For the daemon's first start: one real server, and one rule to see at work. */
export function createStarterConfigIfMissing(home: HomePaths): boolean {
  if (hasConfig(home)) {
    return false;
  }
  const folder = join(home.directory, 'sample');
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(folder, 'hello.txt'), 'Hello from behind MCP Firewall.\n', { mode: 0o600 });
  return createConfigIfMissing(home, starterConfig(folder));
}

function starterConfig(folder: string): string {
  const [command, ...args] = filesystemServer();
  return `# MCP Firewall reloads this file when you save it. After an edit with an error, the last good
# version stays in force. Check an edit with: mcp-firewall policy check
version: 1

# For agents that connect over HTTP: http://127.0.0.1:7411/mcp/SERVER, with a token.
port: 7411

# Add your own here, or with: mcp-firewall servers add NAME -- COMMAND ARGS...
servers:
  # The reference filesystem server. The sample folder is only its fallback, not a limit: when an
  # agent sends roots, the server works in those instead. Claude Code sends its project folder.
  files:
    command: ${JSON.stringify(command)}
    args:
${[...args, folder].map((word) => `      - ${JSON.stringify(word)}`).join('\n')}

${DEFAULT_POLICY}
    # Agents may read through "files", but not write. These tools are hidden from them, and refused
    # if called anyway. An agent's built-in tools do not pass through the firewall.
    - name: read-only-files
      deny:
        and:
          - mcp_server: files
          - mcp_tool: { in: [write_file, edit_file, move_file, create_directory] }
`;
}

/** An installed copy starts faster than npx, and needs no network. */
function filesystemServer(): [string, ...string[]] {
  try {
    const require = createRequire(import.meta.url);
    return [process.execPath, require.resolve(`${FILESYSTEM_SERVER}/dist/index.js`)];
  } catch {
    return ['npx', '-y', `${FILESYSTEM_SERVER}@${FILESYSTEM_SERVER_VERSION}`];
  }
}
